! The functions of ensemble.h as they are, with c_ in place of stiffrk_.
module c_stiffrk_ensemble
    use, intrinsic :: iso_c_binding
    implicit none

    interface
        type(c_ptr) function c_ensemble_create(n, parameter_count, f) bind(c, name="stiffrk_ensemble_create")
            import
            integer(c_int32_t), value :: n, parameter_count
            type(c_funptr), value :: f
        end function
        subroutine c_ensemble_destroy(ensemble) bind(c, name="stiffrk_ensemble_destroy")
            import
            type(c_ptr), value :: ensemble
        end subroutine
        pure type(c_ptr) function c_ensemble_message(ensemble) bind(c, name="stiffrk_ensemble_message")
            import
            type(c_ptr), value :: ensemble
        end function
        integer(c_int32_t) function c_ensemble_cause(ensemble, member, culprit) &
            bind(c, name="stiffrk_ensemble_cause")
            import
            type(c_ptr), value :: ensemble
            integer(c_int64_t), value :: member
            integer(c_int32_t), intent(out) :: culprit
        end function
        type(c_ptr) function c_ensemble_model(ensemble) bind(c, name="stiffrk_ensemble_model")
            import
            type(c_ptr), value :: ensemble
        end function
        integer(c_int32_t) function c_ensemble_set_batch(ensemble, f, jacobian, user) &
            bind(c, name="stiffrk_ensemble_set_batch")
            import
            type(c_ptr), value :: ensemble, user
            type(c_funptr), value :: f, jacobian
        end function
        integer(c_int32_t) function c_ensemble_set_sparse_batch(ensemble, f, starts, rows, jacobian, user) &
            bind(c, name="stiffrk_ensemble_set_sparse_batch")
            import
            type(c_ptr), value :: ensemble, user
            type(c_funptr), value :: f, jacobian
            integer(c_int32_t), intent(in) :: starts(*), rows(*)
        end function
        integer(c_int32_t) function c_ensemble_set_batch_size(ensemble, size) &
            bind(c, name="stiffrk_ensemble_set_batch_size")
            import
            type(c_ptr), value :: ensemble
            integer(c_int32_t), value :: size
        end function
        integer(c_int32_t) function c_ensemble_set_pivot_order(ensemble, order) &
            bind(c, name="stiffrk_ensemble_set_pivot_order")
            import
            type(c_ptr), value :: ensemble
            integer(c_int32_t), intent(in), optional :: order(*)
        end function
        integer(c_int32_t) function c_ensemble_set_threads(ensemble, count) &
            bind(c, name="stiffrk_ensemble_set_threads")
            import
            type(c_ptr), value :: ensemble
            integer(c_int32_t), value :: count
        end function
        integer(c_int32_t) function c_ensemble_solve(ensemble, t0, t_end, count, y, parameters, reports) &
            bind(c, name="stiffrk_ensemble_solve")
            import
            type(c_ptr), value :: ensemble, parameters, reports
            real(c_double), value :: t0, t_end
            integer(c_int64_t), value :: count
            real(c_double), intent(inout) :: y(*)
        end function
        integer(c_int32_t) function c_ensemble_solve_at(ensemble, t0, t_end, count, y, parameters, reports, &
                                                        time_count, times, values) &
            bind(c, name="stiffrk_ensemble_solve_at")
            import
            type(c_ptr), value :: ensemble, parameters, reports
            real(c_double), value :: t0, t_end
            integer(c_int64_t), value :: count, time_count
            real(c_double), intent(in) :: times(*)
            real(c_double), intent(inout) :: y(*), values(*)
        end function
        integer(c_int32_t) function c_ensemble_solve_sensitivities(ensemble, t0, t_end, count, y, parameters, reports, &
                                                                   time_count, times, values, sensitivities) &
            bind(c, name="stiffrk_ensemble_solve_sensitivities")
            import
            type(c_ptr), value :: ensemble, parameters, reports
            real(c_double), value :: t0, t_end
            integer(c_int64_t), value :: count, time_count
            real(c_double), intent(in) :: times(*)
            real(c_double), intent(inout) :: y(*), values(*)
            real(c_double), intent(inout), optional :: sensitivities(*)
        end function
        subroutine c_ensemble_stop(ensemble) bind(c, name="stiffrk_ensemble_stop")
            import
            type(c_ptr), value :: ensemble
        end subroutine
        integer(c_int32_t) function c_ensemble_set_own(ensemble, what, count, length, values) &
            bind(c, name="stiffrk_ensemble_set_own")
            import
            type(c_ptr), value :: ensemble
            integer(c_int32_t), value :: what
            integer(c_int64_t), value :: count, length
            real(c_double), intent(in), optional :: values(*)
        end function
        integer(c_int32_t) function c_ensemble_get_events(ensemble, first, count, events, times, y) &
            bind(c, name="stiffrk_ensemble_get_events")
            import
            type(c_ptr), value :: ensemble
            integer(c_int64_t), value :: first, count
            integer(c_int32_t), intent(inout) :: events(*)
            real(c_double), intent(inout) :: times(*), y(*)
        end function
        pure type(c_ptr) function c_ensemble_member_message(ensemble, member) &
            bind(c, name="stiffrk_ensemble_member_message")
            import
            type(c_ptr), value :: ensemble
            integer(c_int64_t), value :: member
        end function
    end interface

end module c_stiffrk_ensemble
