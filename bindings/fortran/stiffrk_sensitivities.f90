! Sensitivities.
module stiffrk_sensitivities
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use stiffrk_constants
    use handle_stiffrk
    implicit none
    private
    public :: stiffrk_set_parameters, stiffrk_set_sensitivities, stiffrk_get_sensitivities
    public :: stiffrk_set_parameter_scales, stiffrk_select_parameters, stiffrk_get_event_sensitivities
    public :: stiffrk_set_adjoint, stiffrk_pullback

contains

    integer(c_int) function call_by_parameters(t, y, matrix, ld, user) bind(c, name="")
        integer(c_int32_t), value :: ld
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: matrix(ld, *)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_by_parameters = c%by_parameters(t, y(:c%n), matrix(:c%n, :c%parameter_count), c%user)
    end function

    ! The library keeps the address of `parameters`, which must be a target that outlives the runs.
    integer function stiffrk_set_parameters(solver, parameters, by_parameters) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in), pointer, contiguous :: parameters(:)
        procedure(stiffrk_jacobian_fn), optional :: by_parameters
        type(c_ptr) :: address
        address = c_null_ptr
        if (size(parameters) > 0) address = c_loc(parameters)
        status = passed(solver, c_set_parameters(solver%handle, size(parameters), address, &
                                address_if(present(by_parameters), c_funloc(call_by_parameters))))
        if (status /= STIFFRK_OK) return
        solver%context%parameter_count = size(parameters)
        if (present(by_parameters)) solver%context%by_parameters => by_parameters
    end function

    integer function stiffrk_set_parameter_scales(solver, scales) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in), optional :: scales(:)
        status = STIFFRK_BAD_OPTION
        if (.not. associated(solver%context)) return
        if (present(scales)) then
            ! Without parameters C reads no scale, and says which call must come first.
            if (solver%context%parameter_count > 0) then
                if (setting_misshapen(solver, "scales", shape(scales), [solver%context%parameter_count], status)) return
            end if
            if (size(scales) > 0) then
                status = passed(solver, c_set_parameter_scales(solver%handle, scales))
                return
            end if
        end if
        status = passed(solver, c_set_parameter_scales(solver%handle))
    end function

    ! Without `which` all are selected, and with an empty one none.
    integer function stiffrk_select_parameters(solver, which) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in), optional :: which(:)
        if (present(which)) then
            ! The last element keeps an empty array from arriving as NULL.
            status = passed(solver, c_select_parameters(solver%handle, size(which), [which - 1, 0]))
        else
            status = passed(solver, c_select_parameters(solver%handle, 0))
        end if
        if (status /= STIFFRK_OK) return
        solver%context%selected = -1
        if (present(which)) solver%context%selected = size(which)
    end function

    integer function stiffrk_set_sensitivities(solver, columns, initial, error_control) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: columns
        real(c_double), intent(in), optional :: initial(:, :)
        logical, intent(in), optional :: error_control
        integer :: flag
        if (present(initial)) then
            if (setting_misshapen(solver, "initial", shape(initial), [solver%n, columns], status)) return
        end if
        flag = 1
        if (present(error_control)) flag = merge(1, 0, error_control)
        status = passed(solver, c_set_sensitivities(solver%handle, columns, initial, flag))
        if (status == STIFFRK_OK) solver%context%columns = columns
    end function

    ! values(n, columns, times). Without `times` there is one, for the state at the end of the run.
    integer function stiffrk_get_sensitivities(solver, times, values) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in), optional :: times(:)
        real(c_double), intent(inout) :: values(:, :, :)
        integer :: count
        status = STIFFRK_BAD_OPTION
        if (.not. associated(solver%context)) return
        count = 1
        if (present(times)) count = size(times)
        if (misshapen(solver, "values", shape(values), [solver%n, solver%context%run_columns, count], status)) return
        status = passed(solver, c_get_sensitivities(solver%handle, int(count, c_int64_t), times, values))
    end function

    ! dt(columns, events) and dy(n, columns, events)
    integer function stiffrk_get_event_sensitivities(solver, first, dt, dy) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: first
        real(c_double), intent(inout), optional :: dt(:, :), dy(:, :, :)
        integer :: count
        status = STIFFRK_BAD_OPTION
        if (.not. associated(solver%context)) return
        count = 0
        if (present(dy)) count = size(dy, 3)
        if (present(dt)) then
            count = size(dt, 2)
            if (misshapen(solver, "dt", shape(dt), [solver%context%run_columns, count], status)) return
        end if
        if (present(dy)) then
            if (misshapen(solver, "dy", shape(dy), [solver%n, solver%context%run_columns, count], status)) return
        end if
        status = passed(solver, c_get_event_sensitivities(solver%handle, first - 1_c_int64_t, int(count, c_int64_t), dt, dy))
    end function

    integer function stiffrk_set_adjoint(solver, bytes) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int64_t), intent(in) :: bytes
        status = passed(solver, c_set_adjoint(solver%handle, bytes))
    end function

    ! weights(n, times)
    integer function stiffrk_pullback(solver, times, weights, by_parameters, by_start) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: times(:), weights(:, :)
        real(c_double), intent(inout), optional :: by_parameters(:), by_start(:)
        integer :: count
        if (misshapen(solver, "weights", shape(weights), [solver%n, size(times)], status)) return
        if (present(by_parameters)) then
            count = merge(solver%context%selected, solver%context%parameter_count, solver%context%selected >= 0)
            if (misshapen(solver, "by_parameters", shape(by_parameters), [count], status)) return
        end if
        if (present(by_start)) then
            if (misshapen(solver, "by_start", shape(by_start), [solver%n], status)) return
        end if
        status = passed(solver, c_pullback(solver%handle, size(times, kind=c_int64_t), times, weights, by_parameters, by_start))
    end function

end module stiffrk_sensitivities
