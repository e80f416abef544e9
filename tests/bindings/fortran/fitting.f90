! Steady states, adjoints, and members with their own times, for y' = p1 - p2 y with a dose p3 at the second stop.
program fitting
    use, intrinsic :: iso_c_binding, only: c_double, c_int8_t, c_int64_t
    use, intrinsic :: ieee_arithmetic, only: ieee_is_nan
    use checks
    use stiffrk
    use stiffrk_math
    implicit none
    integer, parameter :: dp = c_double
    type(stiffrk_model) :: model
    type(stiffrk_expression) :: x(1), q(3), number(1)

    model = stiffrk_model_create(1, 3)
    x = stiffrk_model_inputs(model, STIFFRK_OP_STATE)
    q = stiffrk_model_inputs(model, STIFFRK_OP_PARAMETER)
    number = stiffrk_model_inputs(model, STIFFRK_OP_STOP)
    call ok(stiffrk_model_set_output(model, STIFFRK_OUTPUT_RHS, q(1) - q(2)*x))
    call ok(stiffrk_model_set_output(model, STIFFRK_OUTPUT_EVENTS, x - 0.5))
    call ok(stiffrk_model_set_output(model, STIFFRK_OUTPUT_HANDLER, merge(x + q(3), x, number == 2)))
    call ok(stiffrk_model_finish(model))
    call test_single()
    call test_members()
    call stiffrk_model_destroy(model)

contains

    subroutine test_single()
        type(stiffrk_solver) :: s
        real(dp), target :: p(3)
        real(dp) :: y(1), columns(1, 3), by_p(3), by_start(1)
        integer(c_int8_t), allocatable :: buffer(:)
        p = [6, 2, 5]
        s = stiffrk_create_from_model(model)
        call ok(stiffrk_set_parameters(s, p))
        call ok(stiffrk_set_sensitivities(s, 3))
        y = 1
        call ok(stiffrk_steady_state(s, 0.0_dp, y, columns))
        call check(all(abs([y, columns] - [3.0, 0.5, -1.5, 0.0]) < 1e-6), "the steady state")
        call ok(stiffrk_set_sensitivities(s, 0))
        call ok(stiffrk_solve(s, 0.0_dp, 1.0_dp, y))
        call ok(stiffrk_save(s, buffer))
        call ok(stiffrk_restore(s, buffer))
        call ok(stiffrk_extend(s, 2.0_dp))
        call check(stiffrk_running(s) .and. stiffrk_next_step(s) > 0, "a run goes on")
        call ok(stiffrk_set_adjoint(s, 1000000_c_int64_t))
        call ok(stiffrk_set_stop_times(s, [0.25_dp, 0.5_dp]))
        call ok(stiffrk_solve(s, 0.0_dp, 1.0_dp, y))
        call ok(stiffrk_pullback(s, [1.0_dp], reshape([1.0_dp], [1, 1]), by_p, by_start))
        call check(all(abs([by_p(3), by_start] - exp([-1.0, -2.0])) < 1e-5), "the gradient")
        call check(stiffrk_pullback(s, [1.0_dp], reshape([1.0_dp], [1, 1]), by_start) == STIFFRK_BAD_OPTION, "a short result")
        call stiffrk_destroy(s)
    end subroutine

    subroutine test_members()
        type(stiffrk_ensemble) :: e
        real(dp) :: y(1, 3), p(3, 3), values(1, 1, 3), times(2)
        integer :: events(2)
        p = spread([0, 1, 0], 2, 3)
        y(1, :) = [1.0_dp, 1.0_dp, huge(1.0_dp)]
        p(2, 3) = -10
        e = stiffrk_ensemble_create_from_model(model)
        call ok(stiffrk_set_history(stiffrk_ensemble_model(e), STIFFRK_KEEP_EVENTS))
        call ok(stiffrk_ensemble_set_own(e, STIFFRK_OWN_START, reshape([0.0_dp, 2.0_dp, 0.0_dp], [1, 3])))
        call check(stiffrk_ensemble_solve_at(e, 0.0_dp, 4.0_dp, y, p, [1.0_dp], values) /= STIFFRK_OK, "one fails")
        call check(all(abs(y(1, :2) - exp([-4.0, -2.0])) < 1e-5) .and. ieee_is_nan(values(1, 1, 2)), "own starts")
        call check(len(stiffrk_ensemble_member_message(e, 1)) == 0 .and. len(stiffrk_ensemble_member_message(e, 3)) > 9, &
                   "own messages")
        call ok(stiffrk_ensemble_get_events(e, 1, events, times))
        call check(all(events == 1) .and. all(abs(times - [0, 2] - log(2.0)) < 1e-5), "their events")
        call check(stiffrk_ensemble_get_events(e, 2, events) == STIFFRK_BAD_OPTION, "too many events")
        call stiffrk_ensemble_destroy(e)
    end subroutine

end program fitting
