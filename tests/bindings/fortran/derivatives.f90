! 2 y' = -p y, as F = 0, with M(t, y) in each form, and in an ensemble; always with dy/dp.
module halved_decay
    use checks
    use stiffrk
    implicit none
    double precision, target :: p(1) = 3
contains
    integer function f(t, y, dydt, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = -p*y
        select type (user)
        type is (stiffrk_member)
            dydt = -user%parameters*y
        end select
        f = 0
    end function
    integer function residual(t, y, yp, r, user)
        double precision, intent(in) :: t, y(:), yp(:)
        double precision, intent(out) :: r(:)
        class(*), intent(inout) :: user
        r = 2*yp + p*y
        residual = 0
    end function
    integer function both(t, y, yp, by_y, by_yp, user)
        double precision, intent(in) :: t, y(:), yp(:)
        double precision, intent(inout) :: by_y(:, :), by_yp(:, :)
        class(*), intent(inout) :: user
        by_y = p(1)
        by_yp = 2
        both = 0
    end function
    integer function mass(t, y, matrix, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(inout) :: matrix(:, :)
        class(*), intent(inout) :: user
        matrix = 2
        mass = 0
    end function
    integer function sparse_mass(t, y, values, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(inout) :: values(:)
        class(*), intent(inout) :: user
        values = 2
        sparse_mass = 0
    end function
    integer function by_p(t, y, matrix, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(inout) :: matrix(:, :)
        class(*), intent(inout) :: user
        matrix(:, 1) = -y
        by_p = 0
    end function
    subroutine run(s)
        type(stiffrk_solver), intent(in) :: s
        double precision :: y(1), dy(1, 1, 1)
        y = 1
        call ok(stiffrk_set_sensitivities(s, 1))
        call ok(stiffrk_solve(s, 0d0, 1d0, y))
        call ok(stiffrk_get_sensitivities(s, [1d0], dy))
        if (abs(y(1) - exp(-1.5d0)) + abs(dy(1, 1, 1) + exp(-1.5d0)/2) > 1d-6) error stop "result"
    end subroutine
end module

program derivatives
    use halved_decay
    implicit none
    type(stiffrk_solver) :: s
    type(stiffrk_ensemble) :: e
    double precision :: y(1, 2) = 1, values(1, 1, 2), dy(1, 1, 1, 2)
    s = stiffrk_create_implicit(1, residual)
    call ok(stiffrk_set_parameters(s, p))
    call ok(stiffrk_set_initial_slope(s, [5d0]))
    call ok(stiffrk_set_residual_derivatives(s, both))
    call run(s)
    if (stiffrk_count(s, STIFFRK_COUNT_STEPS) > 20) error stop "derivatives"
    call stiffrk_destroy(s)

    s = stiffrk_create(1, f)
    call ok(stiffrk_set_parameters(s, p))
    call ok(stiffrk_set_dense_mass_function(s, mass))
    call run(s)
    call ok(stiffrk_set_band_mass_function(s, 0, 0, mass))
    call run(s)
    call ok(stiffrk_set_sparse_mass_function(s, [1, 2], [1], sparse_mass))
    call run(s)
    call ok(stiffrk_set_dense_mass(s, reshape([2d0], [1, 1])))
    call ok(stiffrk_set_parameters(s, p, by_p))
    call run(s)
    call stiffrk_destroy(s)

    e = stiffrk_ensemble_create(1, 1, f)
    call ok(stiffrk_set_sensitivities(stiffrk_ensemble_model(e), 1))
    call ok(stiffrk_ensemble_solve_sensitivities(e, 0d0, 1d0, y, reshape([1d0, 2d0], [1, 2]), [1d0], values, dy))
    if (maxval(abs(dy(1, 1, 1, :) + exp([-1d0, -2d0]))) > 1d-6) error stop "ensemble"
    call stiffrk_ensemble_destroy(e)
end program
