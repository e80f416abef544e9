! Stop times at the ends, the current stop, and the request to stop an ensemble.
module dosing
    use, intrinsic :: iso_c_binding
    use checks
    use stiffrk
    implicit none

    type :: schedule
        type(stiffrk_solver) :: solver
        integer :: calls = 0, stops(8) = -9
    end type

    type(stiffrk_ensemble) :: e
contains
    ! A member asks the ensemble to stop if its parameter is 1.
    integer function rest(t, y, dydt, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = 0
        rest = 0
        select type (user)
        type is (stiffrk_member)
            if (user%parameters(1) > 0) call stiffrk_ensemble_stop(e)
        end select
    end function

    integer function halfway(t, y, values, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: values(:)
        class(*), intent(inout) :: user
        values = t - 0.5
        halfway = 0
    end function

    integer function dose(event, t, y, user)
        integer, intent(in) :: event
        real(c_double), intent(in) :: t
        real(c_double), intent(inout) :: y(:)
        class(*), intent(inout) :: user
        if (event == STIFFRK_NO_EVENT) y = y + 1
        dose = 0
        select type (user)
        type is (schedule)
            user%calls = user%calls + 1
            user%stops(user%calls) = stiffrk_current_stop(user%solver)
        end select
    end function

    subroutine test_ends()
        type(schedule), target :: plan
        type(stiffrk_solver) :: s
        real(c_double) :: y(1)
        call check(stiffrk_current_stop(s) == 0, "the stop without a handle")
        call check(stiffrk_set_stop_at_ends(s, .true.) == STIFFRK_BAD_OPTION, "stop_at_ends without a handle")
        s = stiffrk_create(1, rest, plan)
        plan%solver = s
        call ok(stiffrk_set_stop_times(s, [2d0, 0d0, 1d0, 1d0]))
        call ok(stiffrk_set_events(s, 1, halfway))
        call ok(stiffrk_set_handler(s, dose))
        y = 0
        call ok(stiffrk_solve(s, 0d0, 2d0, y))
        call check(nint(y(1)) == 1 .and. all(plan%stops(:3) == [0, 3, -9]), "the default")
        call check(index(stiffrk_message(s), "note: the stop time 0 is an end") == 1, "the note")

        call ok(stiffrk_set_stop_at_ends(s, .true.))
        plan%calls = 0
        y = 0
        call ok(stiffrk_solve(s, 0d0, 2d0, y))
        call check(nint(y(1)) == 3 .and. all(plan%stops(:5) == [2, 0, 3, 1, -9]), "both ends")
        call check(stiffrk_current_stop(s) == 0, "the stop after the run")

        call ok(stiffrk_set_stop_at_ends(s, .false.))
        y = 0
        call ok(stiffrk_solve(s, 0d0, 2d0, y))
        call check(nint(y(1)) == 1 .and. len(stiffrk_message(s)) == 0, "neither end, and no note")
        call stiffrk_destroy(s)
    end subroutine

    ! The module hands these members to C in two parts.
    subroutine test_ensemble_stop()
        use, intrinsic :: ieee_arithmetic, only: ieee_is_nan
        integer, parameter :: members = 16400
        real(c_double), allocatable :: y(:, :), asks(:, :), values(:, :, :)
        type(stiffrk_report), allocatable :: reports(:)
        allocate (y(1, members), asks(1, members), values(1, 1, members), source=0d0)
        allocate (reports(members))
        call stiffrk_ensemble_stop(e)
        e = stiffrk_ensemble_create(1, 1, rest)
        asks(1, 3) = 1
        call check(stiffrk_ensemble_solve_at(e, 1d0, 2d0, y, asks, [2d0], values, reports) == STIFFRK_STOPPED, "status")
        call check(all(reports(:2)%status == STIFFRK_OK), "the members before the request")
        call check(all(reports(4:)%status == STIFFRK_STOPPED .and. nint(reports(4:)%t) == 1), "those after it")
        call check(all(reports%event == STIFFRK_NO_EVENT), "their events")
        call check(all(ieee_is_nan(values(1, 1, 4:))), "their values")
        call check(index(stiffrk_ensemble_message(e), "asked to stop") > 0, "the message")
        asks = 0
        call stiffrk_ensemble_stop(e)
        call ok(stiffrk_ensemble_solve(e, 1d0, 2d0, y, asks))
        call stiffrk_ensemble_destroy(e)
    end subroutine
end module dosing

program fortran_stops
    use dosing
    implicit none
    call test_ends()
    call test_ensemble_stop()
end program fortran_stops
