! Sensitivities.
module stiffrk_sensitivities
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use stiffrk_constants
    use handle_stiffrk
    implicit none
    private
    public :: stiffrk_set_parameters, stiffrk_set_sensitivities, stiffrk_get_sensitivities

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

    integer function stiffrk_set_sensitivities(solver, columns, initial, error_control) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: columns
        real(c_double), intent(in), optional :: initial(:, :)
        logical, intent(in), optional :: error_control
        integer :: flag
        if (present(initial)) then
            if (misshapen(solver, "initial", shape(initial), [solver%n, columns], status)) return
        end if
        flag = 1
        if (present(error_control)) flag = merge(1, 0, error_control)
        status = passed(solver, c_set_sensitivities(solver%handle, columns, initial, flag))
        if (status == STIFFRK_OK) solver%context%columns = columns
    end function

    integer function stiffrk_get_sensitivities(solver, times, values) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: times(:)
        real(c_double), intent(inout) :: values(:, :, :)
        status = STIFFRK_BAD_OPTION
        if (.not. associated(solver%context)) return
        if (misshapen(solver, "values", shape(values), [solver%n, solver%context%run_columns, size(times)], status)) return
        status = passed(solver, c_get_sensitivities(solver%handle, size(times, kind=c_int64_t), times, values))
    end function

end module stiffrk_sensitivities
