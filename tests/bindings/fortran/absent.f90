! A caller hands on its own optional arrays: first absent, then as sections with gaps. Without optimisation,
! gfortran crashes where an absent array meets a dummy argument that is `contiguous`.
module forwarding
    use, intrinsic :: iso_c_binding
    use checks
    use stiffrk
    implicit none
    real(c_double), parameter :: t0 = 0, t_end = 1, rates(1, 2) = 1
contains
    integer function decay(t, y, dydt, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = -y
        decay = 0
    end function

    integer function residual(t, y, yp, values, user)
        real(c_double), intent(in) :: t, y(:), yp(:)
        real(c_double), intent(out) :: values(:)
        class(*), intent(inout) :: user
        values = yp + y
        residual = 0
    end function

    integer function halfway(t, y, values, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: values(:)
        class(*), intent(inout) :: user
        values = t - [0.25, 0.5]
        halfway = 0
    end function

    integer function batch(t, y, parameters, dydt, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
        real(c_double), intent(out) :: dydt(:, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        dydt = -y
        batch = 0
    end function

    subroutine use_solver(identity, ones, zeros, y, times, states, slopes, rows)
        real(c_double), intent(in), optional :: identity(:, :)
        integer, intent(in), optional :: ones(:), zeros(:)
        real(c_double), intent(inout), optional :: y(:), times(:), states(:, :), slopes(:, :)
        integer, intent(inout), optional :: rows(:)
        type(stiffrk_solver) :: s
        real(c_double) :: state(2), points(2)
        integer :: events(2), starts(3)
        s = stiffrk_create(2, decay)
        call ok(stiffrk_set_dense_mass(s, identity), "mass")
        call ok(stiffrk_set_index(s, ones), "index")
        call ok(stiffrk_set_detected_jacobian(s), "detection")
        call ok(stiffrk_set_events(s, 2, halfway, ones, zeros), "events")
        call ok(stiffrk_set_history(s, STIFFRK_KEEP_POINTS + STIFFRK_KEEP_DENSE + STIFFRK_KEEP_EVENTS), "history")
        state = 1
        call ok(stiffrk_solve(s, t0, t_end, state), "solve")
        call ok(stiffrk_get_state(s, y=y), "get_state")
        call ok(stiffrk_get_pattern(s, starts, rows), "get_pattern")
        call ok(stiffrk_get_points(s, 1, points, states), "get_points")
        call ok(stiffrk_get_events(s, 1, events, times, states), "get_events")
        call ok(stiffrk_interpolate(s, [t0, t_end], states, slopes), "interpolate")
        call ok(stiffrk_set_sensitivities(s, 2, identity), "sensitivities")
        call stiffrk_destroy(s)
    end subroutine

    subroutine use_implicit_solver_and_tableau(halves)
        real(c_double), intent(in), optional :: halves(:)
        real(c_double), parameter :: a(2, 2) = reshape([0.5, 0.25, 0.0, 0.25], [2, 2]), b(2) = [0.25, 0.75]
        type(stiffrk_solver) :: s
        type(stiffrk_tableau) :: tableau
        s = stiffrk_create_implicit(2, residual)
        call ok(stiffrk_set_initial_slope(s, halves), "initial_slope")
        call stiffrk_destroy(s)
        tableau = stiffrk_tableau_create()
        call ok(stiffrk_tableau_set_coefficients(tableau, a, b, halves), "coefficients")
        call ok(stiffrk_tableau_set_embedded(tableau, halves), "embedded")
        call ok(stiffrk_tableau_set_diagonal(tableau, halves), "diagonal")
        call stiffrk_tableau_destroy(tableau)
    end subroutine

    subroutine use_ensembles(order, reports, sensitivities)
        integer, intent(in), optional :: order(:)
        type(stiffrk_report), intent(inout), optional :: reports(:)
        real(c_double), intent(inout), optional :: sensitivities(:, :, :, :)
        type(stiffrk_ensemble) :: ensembles(2)
        real(c_double) :: y(2, 2), values(2, 1, 2)
        integer :: k
        ensembles = [stiffrk_ensemble_create(2, 1, decay), stiffrk_ensemble_create(2, 1)]
        call ok(stiffrk_ensemble_set_batch(ensembles(2), batch), "batch")
        call ok(stiffrk_ensemble_set_pivot_order(ensembles(2), order), "pivot_order")
        do k = 1, 2
            y = 1
            if (present(reports)) reports = stiffrk_report()
            call ok(stiffrk_ensemble_solve(ensembles(k), t0, t_end, y, rates, reports), "ensemble_solve")
            call ok(stiffrk_ensemble_solve_at(ensembles(k), t0, t_end, y, rates, [t_end], values, reports), "solve_at")
            if (any(abs(y - exp(-2.0)) > 1e-4)) error stop "y of the members"
        end do
        if (present(sensitivities)) call ok(stiffrk_set_sensitivities(stiffrk_ensemble_model(ensembles(1)), 1), "columns")
        call ok(stiffrk_ensemble_solve_sensitivities(ensembles(1), t0, t_end, y, rates, [t_end], values, sensitivities), &
                "solve_sensitivities")
        call stiffrk_ensemble_destroy(ensembles(1))
        call stiffrk_ensemble_destroy(ensembles(2))
    end subroutine
end module forwarding

program fortran_absent
    use forwarding
    implicit none
    real(c_double) :: identity(3, 2) = reshape([1, 9, 0, 0, 9, 1], [3, 2]), halves(3) = [0.5, 9.0, 0.5]
    real(c_double) :: y(3) = 9, times(3) = 9, states(3, 2) = 9, slopes(3, 2) = 9, sensitivities(3, 1, 1, 2) = 9
    integer :: ones(3) = [1, 9, 1], zeros(3) = [0, 9, 0], order(3) = [2, 9, 1], rows(3) = 9
    type(stiffrk_report) :: reports(3)

    call use_solver()
    call use_implicit_solver_and_tableau()
    call use_ensembles()

    call use_solver(identity(::2, :), ones(::2), zeros(::2), y(::2), times(::2), states(::2, :), slopes(::2, :), rows(::2))
    call use_implicit_solver_and_tableau(halves(::2))
    call use_ensembles(order(::2), reports(::2), sensitivities(::2, :, :, :))
    if (any(abs(y - [exp(-1.0), 9.0, exp(-1.0)]) > 1e-4)) error stop "y"
    if (any(abs(times - [0.25, 9.0, 0.5]) > 1e-9)) error stop "times"
    if (any(abs(states(:, 2) - y) > 1e-9)) error stop "states"
    if (any(abs(slopes(:, 2) - y*[-1, 1, -1]) > 1e-3)) error stop "slopes"
    if (any(rows /= [1, 9, 2])) error stop "rows"
    if (any(abs(reports%t - [1, 0, 1]) > 0)) error stop "reports"
    if (any(abs(sensitivities(:, 1, 1, 2) - [0, 9, 0]) > 1e-9)) error stop "sensitivities"
end program fortran_absent
