! Makes, analyses and runs tableaux through the Fortran module.
module model
    use, intrinsic :: iso_fortran_env, only: dp => real64
    implicit none
contains
    integer function decay(time, x, dxdt, user)
        real(dp), intent(in) :: time, x(:)
        real(dp), intent(out) :: dxdt(:)
        class(*), intent(inout) :: user
        dxdt = -x
        decay = 0
    end function
end module model

program tableau_module
    use model
    use checks
    use stiffrk
    implicit none
    type(stiffrk_tableau) :: t
    type(stiffrk_solver) :: solver
    real(dp) :: a(2, 2), y(1)

    t = stiffrk_tableau_create()
    call check(stiffrk_tableau_set_nodes(t, [1.0_dp/3, 1.0_dp]) == STIFFRK_OK, "nodes")
    a = reshape(stiffrk_tableau_array(t, STIFFRK_TABLEAU_MATRIX), [2, 2])
    call check(abs(a(1, 2) + 1.0_dp/12) < 1e-15_dp, "the layout of A")
    call check(size(stiffrk_tableau_array(t, 99)) == 0, "an unknown array")

    call check(stiffrk_tableau_set_coefficients(t, a, a(2, :)) == STIFFRK_OK, "coefficients")
    call check(stiffrk_tableau_property(t, STIFFRK_TABLEAU_ORDER) == 3, "order")
    call check(stiffrk_tableau_set_coefficients(t, a, a(2, :), [1.0_dp]) == STIFFRK_BAD_OPTION, "a short c")
    call check(stiffrk_tableau_message(t) == "c has 1 values but must have 2", "its message")
    call check(stiffrk_tableau_set_name(t, "none") == STIFFRK_BAD_OPTION, "an unknown name")
    call check(index(stiffrk_tableau_message(t), "gauss_S") > 0, "the message from C")
    call check(stiffrk_tableau_set_embedded(t, [1.0_dp, 0.0_dp]) == STIFFRK_OK, "embedded weights")
    call check(stiffrk_tableau_property(t, STIFFRK_TABLEAU_EMBEDDED_ORDER) == 1, "their order")
    call check(stiffrk_tableau_set_embedded(t) == STIFFRK_OK, "no embedded weights")
    call check(stiffrk_tableau_property(t, STIFFRK_TABLEAU_EMBEDDED_ORDER) == 0, "their removal")
    call check(stiffrk_tableau_set_diagonal(t, [0.25_dp, 0.65_dp]) == STIFFRK_OK, "diagonal")

    solver = stiffrk_create(1, decay)
    call check(stiffrk_set_tableau(solver, t) == STIFFRK_OK, "set_tableau")
    call stiffrk_tableau_destroy(t)
    call check(stiffrk_set_diagonal_iterations(solver, STIFFRK_UNTIL_CONVERGED) == STIFFRK_OK, "iterations")
    call check(stiffrk_set_step_control(solver, STIFFRK_CONTROL_CASH) == STIFFRK_OK, "step control")
    y = 1
    call check(stiffrk_solve(solver, 0.0_dp, 1.0_dp, y) == STIFFRK_OK, "solve")
    call check(abs(y(1) - exp(-1.0_dp)) < 1e-5_dp, "the solution")
    call stiffrk_destroy(solver)
end program tableau_module
