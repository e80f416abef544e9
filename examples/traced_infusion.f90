! An infusion as a model. The right side is written over stiffrk_expression, and the solver finds the switch.
program traced_infusion
    use, intrinsic :: iso_fortran_env, only: real64
    use stiffrk
    use stiffrk_math
    implicit none
    type(stiffrk_model) :: model
    type(stiffrk_solver) :: solver
    real(real64), target :: parameters(2) = [0.1_real64, 0.5_real64]  ! the rate of elimination, and a duration
    real(real64) :: y(1) = 0

    model = stiffrk_trace(1, 2, f)
    solver = stiffrk_create_from_model(model)
    if (stiffrk_set_parameters(solver, parameters) /= STIFFRK_OK) error stop stiffrk_model_message(model)
    if (stiffrk_solve(solver, 0.0_real64, 24.0_real64, y) /= STIFFRK_OK) error stop stiffrk_message(solver)
    print "(a, f10.6)", "the amount after a day is", y
    if (abs(y(1) - 1000*(exp(-1.15_real64) - exp(-1.2_real64))) > 1e-4) error stop "which is wrong"
    call stiffrk_destroy(solver)
    call stiffrk_model_destroy(model)

contains

    subroutine f(t, y, p, dydt)
        type(stiffrk_expression), intent(in) :: t, y(:), p(:)
        type(stiffrk_expression), intent(out) :: dydt(:)
        dydt = merge(100.0_real64, 0.0_real64, t > 12 .and. t < 12 + p(2)) - p(1)*y
    end subroutine
end program traced_infusion
