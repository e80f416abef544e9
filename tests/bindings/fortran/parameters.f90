! Scales, a selection of parameters and the derivatives of events, on y' = -p1 y + p2 from y = 1 with p2 = 0.
module inflow
    use, intrinsic :: iso_c_binding
    use checks
    use stiffrk
    implicit none
    real(c_double), target :: p(2) = [2, 0]
    real(c_double), parameter :: by_rate = -exp(-2d0), by_inflow = (1 - exp(-2d0))/2  ! at t = 1
contains
    integer function f(t, y, dydt, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = -p(1)*y + p(2)
        select type (user)
        type is (stiffrk_member)
            dydt = -user%parameters(1)*y + user%parameters(2)
        end select
        f = 0
    end function

    integer function levels(t, y, values, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: values(:)
        class(*), intent(inout) :: user
        values = [y(1) - 0.5d0, t - 0.75d0]
        levels = 0
    end function

    subroutine refused(s, status, words)
        type(stiffrk_solver), intent(in) :: s
        integer, intent(in) :: status
        character(*), intent(in) :: words
        call check(status /= STIFFRK_OK .and. index(stiffrk_message(s), words) > 0, words)
    end subroutine

    ! The optional arguments are handed on, absent or not.
    subroutine expect_columns(s, wanted, which, scales, times)
        type(stiffrk_solver), intent(in) :: s
        real(c_double), intent(in) :: wanted(:)
        integer, intent(in), optional :: which(:)
        real(c_double), intent(in), optional :: scales(:), times(:)
        real(c_double) :: y(1), values(1, size(wanted), 1)
        call ok(stiffrk_select_parameters(s, which))
        call ok(stiffrk_set_parameter_scales(s, scales))
        call ok(stiffrk_set_sensitivities(s, size(wanted)))
        y = 1
        call ok(stiffrk_solve(s, 0d0, 1d0, y))
        call ok(stiffrk_get_sensitivities(s, times, values))
        call check(all(abs(values(1, :, 1) - wanted) < 1d-5), "the columns")
    end subroutine

    subroutine expect_events(s, dt, dy)
        type(stiffrk_solver), intent(in) :: s
        real(c_double), intent(inout), optional :: dt(:, :), dy(:, :, :)
        call ok(stiffrk_get_event_sensitivities(s, 1, dt, dy))
        if (present(dt)) call check(all(abs([dt] - [-log(2d0)/4, 0.25d0, 0d0, 0d0]) < 1d-5), "dt")
        if (present(dy)) call check(all(abs([dy] - [0d0, 0d0, -0.75*exp(-1.5d0), (1 - exp(-1.5d0))/2]) < 1d-5), "dy")
    end subroutine

    subroutine test_solver()
        type(stiffrk_solver) :: s
        real(c_double) :: dt(3, 2), dy(1, 2, 2), gaps(3) = [1, -1, 1]
        integer :: none(0)
        call refused(s, stiffrk_set_parameter_scales(s, [1d0]), "stiffrk_create")
        call refused(s, stiffrk_select_parameters(s, [1]), "stiffrk_create")
        call refused(s, stiffrk_get_event_sensitivities(s, 1, dt), "stiffrk_create")
        s = stiffrk_create(1, f)
        call refused(s, stiffrk_set_parameter_scales(s, [1d0]), "must follow stiffrk_set_parameters")
        call ok(stiffrk_set_parameters(s, p))
        call refused(s, stiffrk_set_parameter_scales(s, gaps), "scales has shape (3) but must have (2)")
        call refused(s, stiffrk_set_parameter_scales(s, gaps(:2)), "scales[1] is -1")
        call refused(s, stiffrk_select_parameters(s, [0]), "which[0] is -1")
        call expect_columns(s, [by_inflow], [2], gaps(::2), [1d0])
        call expect_columns(s, [by_inflow, by_rate], [2, 1])
        call expect_columns(s, [0d0], none)

        call ok(stiffrk_set_events(s, 2, levels))
        call ok(stiffrk_set_history(s, STIFFRK_KEEP_EVENTS))
        call expect_columns(s, [by_rate, by_inflow])
        call refused(s, stiffrk_get_sensitivities(s, values=dy), "values has shape (1, 2, 2) but must have (1, 2, 1)")
        call expect_events(s)
        call expect_events(s, dt=dt(::2, :))
        call expect_events(s, dy=dy)
        call ok(stiffrk_get_event_sensitivities(s, 2, dy=dy(:, :, :1)))
        call check(all(abs(dy(:, :, 1) - dy(:, :, 2)) < 1d-15), "the second event")
        call refused(s, stiffrk_get_event_sensitivities(s, 1, dt), "dt has shape (3, 2) but must have (2, 2)")
        call refused(s, stiffrk_get_event_sensitivities(s, 1, dt(:2, :1), dy), "dy has shape (1, 2, 2) but must have (1, 2, 1)")
        call refused(s, stiffrk_get_event_sensitivities(s, 2, dy=dy), "count is 2")
        call stiffrk_destroy(s)
    end subroutine

    subroutine test_ensemble()
        type(stiffrk_ensemble) :: e
        type(stiffrk_solver) :: model
        real(c_double) :: y(1, 2), values(1, 1, 2), columns(1, 1, 1, 2)
        e = stiffrk_ensemble_create(1, 2, f)
        model = stiffrk_ensemble_model(e)
        call refused(model, stiffrk_set_parameter_scales(model, [1d0]), "scales has shape (1) but must have (2)")
        call ok(stiffrk_set_parameter_scales(model, [0d0, 1d0]))
        call ok(stiffrk_select_parameters(model, [2]))
        call ok(stiffrk_set_sensitivities(model, 1))
        y = 1
        call ok(stiffrk_ensemble_solve_sensitivities(e, 0d0, 1d0, y, reshape([p, 1d0, 0d0], [2, 2]), [1d0], values, columns))
        call check(all(abs([columns] - [by_inflow, 1 - exp(-1d0)]) < 1d-5), "the columns of the members")
        call stiffrk_ensemble_destroy(e)
    end subroutine
end module inflow

program fortran_parameters
    use inflow
    implicit none
    call test_solver()
    call test_ensemble()
end program fortran_parameters
