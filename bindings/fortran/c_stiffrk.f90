! The functions of stiffrk.h as they are, with c_ in place of stiffrk_.
module c_stiffrk
    use, intrinsic :: iso_c_binding
    implicit none

    interface
        pure type(c_ptr) function c_version() bind(c, name="stiffrk_version")
            import
        end function
        pure type(c_ptr) function c_method_name(k) bind(c, name="stiffrk_method_name")
            import
            integer(c_int32_t), value :: k
        end function
        type(c_ptr) function c_create(n, f, user) bind(c, name="stiffrk_create")
            import
            integer(c_int32_t), value :: n
            type(c_funptr), value :: f
            type(c_ptr), value :: user
        end function
        type(c_ptr) function c_create_batch(n, f, user) bind(c, name="stiffrk_create_batch")
            import
            integer(c_int32_t), value :: n
            type(c_funptr), value :: f
            type(c_ptr), value :: user
        end function
        type(c_ptr) function c_create_implicit(n, residual, user) bind(c, name="stiffrk_create_implicit")
            import
            integer(c_int32_t), value :: n
            type(c_funptr), value :: residual
            type(c_ptr), value :: user
        end function
        subroutine c_destroy(solver) bind(c, name="stiffrk_destroy")
            import
            type(c_ptr), value :: solver
        end subroutine
        pure type(c_ptr) function c_message(solver) bind(c, name="stiffrk_message")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int32_t) function c_cause(solver, culprit) bind(c, name="stiffrk_cause")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), intent(out) :: culprit
        end function
        integer(c_int32_t) function c_set_batch_rhs(solver, f) bind(c, name="stiffrk_set_batch_rhs")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: f
        end function
        integer(c_int32_t) function c_set_time_derivative(solver, dfdt) bind(c, name="stiffrk_set_time_derivative")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: dfdt
        end function
        integer(c_int32_t) function c_set_dense_jacobian(solver, jacobian) &
            bind(c, name="stiffrk_set_dense_jacobian")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: jacobian
        end function
        integer(c_int32_t) function c_set_band_jacobian(solver, lower, upper, jacobian) &
            bind(c, name="stiffrk_set_band_jacobian")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: lower, upper
            type(c_funptr), value :: jacobian
        end function
        integer(c_int32_t) function c_set_sparse_jacobian(solver, starts, rows, jacobian) &
            bind(c, name="stiffrk_set_sparse_jacobian")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), intent(in) :: starts(*), rows(*)
            type(c_funptr), value :: jacobian
        end function
        integer(c_int32_t) function c_set_detected_jacobian(solver) bind(c, name="stiffrk_set_detected_jacobian")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int32_t) function c_set_dense_mass(solver, matrix, ld) &
            bind(c, name="stiffrk_set_dense_mass")
            import
            type(c_ptr), value :: solver
            real(c_double), intent(in), optional :: matrix(*)
            integer(c_int32_t), value :: ld
        end function
        integer(c_int32_t) function c_set_band_mass(solver, lower, upper, matrix, ld) &
            bind(c, name="stiffrk_set_band_mass")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: lower, upper, ld
            real(c_double), intent(in) :: matrix(*)
        end function
        integer(c_int32_t) function c_set_sparse_mass(solver, starts, rows, values) &
            bind(c, name="stiffrk_set_sparse_mass")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), intent(in) :: starts(*), rows(*)
            real(c_double), intent(in) :: values(*)
        end function
        integer(c_int32_t) function c_set_index(solver, index) bind(c, name="stiffrk_set_index")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), intent(in), optional :: index(*)
        end function
        integer(c_int32_t) function c_set_consistency(solver, mode) bind(c, name="stiffrk_set_consistency")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: mode
        end function
        integer(c_int32_t) function c_set_nonnegative(solver, count, components) &
            bind(c, name="stiffrk_set_nonnegative")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
            integer(c_int32_t), intent(in) :: components(*)
        end function
        integer(c_int32_t) function c_set_events(solver, count, events, directions, terminal) &
            bind(c, name="stiffrk_set_events")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
            type(c_funptr), value :: events
            integer(c_int32_t), intent(in), optional :: directions(*), terminal(*)
        end function
        integer(c_int32_t) function c_set_stop_times(solver, count, times) &
            bind(c, name="stiffrk_set_stop_times")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: times(*)
        end function
        integer(c_int32_t) function c_set_stop_at_ends(solver, stops) bind(c, name="stiffrk_set_stop_at_ends")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: stops
        end function
        integer(c_int32_t) function c_set_autonomous(solver, autonomous) &
            bind(c, name="stiffrk_set_autonomous")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: autonomous
        end function
        integer(c_int32_t) function c_set_handler(solver, handler) bind(c, name="stiffrk_set_handler")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: handler
        end function
        integer(c_int32_t) function c_set_method(solver, name) bind(c, name="stiffrk_set_method")
            import
            type(c_ptr), value :: solver
            character(kind=c_char), intent(in) :: name(*)
        end function
        integer(c_int32_t) function c_set_linear_solver(solver, name) bind(c, name="stiffrk_set_linear_solver")
            import
            type(c_ptr), value :: solver
            character(kind=c_char), intent(in) :: name(*)
        end function
        pure type(c_ptr) function c_linear_solver(solver) bind(c, name="stiffrk_linear_solver")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int32_t) function c_set_tolerances(solver, rtol, atol) &
            bind(c, name="stiffrk_set_tolerances")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: rtol, atol
        end function
        integer(c_int32_t) function c_set_tolerance_vectors(solver, rtol, atol) &
            bind(c, name="stiffrk_set_tolerance_vectors")
            import
            type(c_ptr), value :: solver
            real(c_double), intent(in) :: rtol(*), atol(*)
        end function
        integer(c_int32_t) function c_set_first_step(solver, h) bind(c, name="stiffrk_set_first_step")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: h
        end function
        integer(c_int32_t) function c_set_min_step(solver, h) bind(c, name="stiffrk_set_min_step")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: h
        end function
        integer(c_int32_t) function c_set_max_step(solver, h) bind(c, name="stiffrk_set_max_step")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: h
        end function
        integer(c_int32_t) function c_set_max_steps(solver, count) bind(c, name="stiffrk_set_max_steps")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
        end function
        integer(c_int32_t) function c_set_equal_steps(solver, count) bind(c, name="stiffrk_set_equal_steps")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
        end function
        integer(c_int32_t) function c_set_newton_tolerance(solver, fraction) &
            bind(c, name="stiffrk_set_newton_tolerance")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: fraction
        end function
        integer(c_int32_t) function c_set_costs(solver, rhs_seconds, jacobian_seconds) &
            bind(c, name="stiffrk_set_costs")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: rhs_seconds, jacobian_seconds
        end function
        integer(c_int32_t) function c_set_threads(solver, count) bind(c, name="stiffrk_set_threads")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
        end function
        integer(c_int32_t) function c_set_concurrent_callbacks(solver, allowed) &
            bind(c, name="stiffrk_set_concurrent_callbacks")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: allowed
        end function
        integer(c_int32_t) function c_set_observer(solver, observer) bind(c, name="stiffrk_set_observer")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: observer
        end function
        integer(c_int32_t) function c_set_attempt_observer(solver, observer) &
            bind(c, name="stiffrk_set_attempt_observer")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: observer
        end function
        integer(c_int32_t) function c_set_history(solver, keep) bind(c, name="stiffrk_set_history")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: keep
        end function
        integer(c_int32_t) function c_solve(solver, t0, t_end, y) bind(c, name="stiffrk_solve")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t0, t_end
            real(c_double), intent(inout) :: y(*)
        end function
        integer(c_int32_t) function c_solve_at(solver, t0, t_end, y, count, times, values) &
            bind(c, name="stiffrk_solve_at")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t0, t_end
            real(c_double), intent(inout) :: y(*), values(*)
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: times(*)
        end function
        integer(c_int32_t) function c_start(solver, t0, t_end, y0) bind(c, name="stiffrk_start")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t0, t_end
            real(c_double), intent(in) :: y0(*)
        end function
        integer(c_int32_t) function c_step(solver, count) bind(c, name="stiffrk_step")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
        end function
        integer(c_int32_t) function c_advance(solver, count, times, values) bind(c, name="stiffrk_advance")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: times(*)
            real(c_double), intent(inout) :: values(*)
        end function
        integer(c_int32_t) function c_restart(solver, t, y) bind(c, name="stiffrk_restart")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t
            real(c_double), intent(in) :: y(*)
        end function
        integer(c_int32_t) function c_check_jacobian(solver, t, y, row, column, error) &
            bind(c, name="stiffrk_check_jacobian")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t
            real(c_double), intent(in) :: y(*)
            integer(c_int32_t), intent(inout), optional :: row, column
            real(c_double), intent(inout), optional :: error
        end function
        integer(c_int32_t) function c_running(solver) bind(c, name="stiffrk_running")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int32_t) function c_terminal_event(solver) bind(c, name="stiffrk_terminal_event")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int64_t) function c_current_stop(solver) bind(c, name="stiffrk_current_stop")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int64_t) function c_count(solver, counter) bind(c, name="stiffrk_count")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: counter
        end function
        integer(c_int32_t) function c_get_state(solver, t, y) bind(c, name="stiffrk_get_state")
            import
            type(c_ptr), value :: solver
            real(c_double), intent(inout), optional :: t, y(*)
        end function
        integer(c_int32_t) function c_get_step(solver, t, h, order, degree) bind(c, name="stiffrk_get_step")
            import
            type(c_ptr), value :: solver
            real(c_double), intent(inout), optional :: t, h
            integer(c_int32_t), intent(inout), optional :: order, degree
        end function
        integer(c_int32_t) function c_interpolate(solver, count, times, y, dydt) &
            bind(c, name="stiffrk_interpolate")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: times(*)
            real(c_double), intent(inout), optional :: y(*), dydt(*)
        end function
        integer(c_int32_t) function c_get_pattern(solver, starts, rows) bind(c, name="stiffrk_get_pattern")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), intent(inout), optional :: starts(*), rows(*)
        end function
        integer(c_int32_t) function c_get_points(solver, first, count, times, y) &
            bind(c, name="stiffrk_get_points")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: first, count
            real(c_double), intent(inout), optional :: times(*), y(*)
        end function
        integer(c_int32_t) function c_get_events(solver, first, count, events, times, y) &
            bind(c, name="stiffrk_get_events")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: first, count
            integer(c_int32_t), intent(inout), optional :: events(*)
            real(c_double), intent(inout), optional :: times(*), y(*)
        end function
        integer(c_int32_t) function c_set_jacobian_product(solver, product) &
            bind(c, name="stiffrk_set_jacobian_product")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: product
        end function
        integer(c_int32_t) function c_set_preconditioner(solver, setup, solve, complex_shifts) &
            bind(c, name="stiffrk_set_preconditioner")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: setup, solve
            integer(c_int32_t), value :: complex_shifts
        end function
        integer(c_int32_t) function c_set_custom_solver(solver, setup, solve) &
            bind(c, name="stiffrk_set_custom_solver")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: setup, solve
        end function
        integer(c_int32_t) function c_set_dense_mass_function(solver, mass) &
            bind(c, name="stiffrk_set_dense_mass_function")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: mass
        end function
        integer(c_int32_t) function c_set_band_mass_function(solver, lower, upper, mass) &
            bind(c, name="stiffrk_set_band_mass_function")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: lower, upper
            type(c_funptr), value :: mass
        end function
        integer(c_int32_t) function c_set_sparse_mass_function(solver, starts, rows, mass) &
            bind(c, name="stiffrk_set_sparse_mass_function")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), intent(in) :: starts(*), rows(*)
            type(c_funptr), value :: mass
        end function
        integer(c_int32_t) function c_set_residual_derivatives(solver, derivatives) &
            bind(c, name="stiffrk_set_residual_derivatives")
            import
            type(c_ptr), value :: solver
            type(c_funptr), value :: derivatives
        end function
        integer(c_int32_t) function c_set_initial_slope(solver, yp) &
            bind(c, name="stiffrk_set_initial_slope")
            import
            type(c_ptr), value :: solver
            real(c_double), intent(in), optional :: yp(*)
        end function
        integer(c_int32_t) function c_set_parameters(solver, count, parameters, by_parameters) &
            bind(c, name="stiffrk_set_parameters")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
            type(c_ptr), value :: parameters
            type(c_funptr), value :: by_parameters
        end function
        integer(c_int32_t) function c_set_parameter_scales(solver, scales) &
            bind(c, name="stiffrk_set_parameter_scales")
            import
            type(c_ptr), value :: solver
            real(c_double), intent(in), optional :: scales(*)
        end function
        integer(c_int32_t) function c_select_parameters(solver, count, which) &
            bind(c, name="stiffrk_select_parameters")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
            integer(c_int32_t), intent(in), optional :: which(*)
        end function
        integer(c_int32_t) function c_set_sensitivities(solver, columns, initial, error_control) &
            bind(c, name="stiffrk_set_sensitivities")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: columns
            real(c_double), intent(in), optional :: initial(*)
            integer(c_int32_t), value :: error_control
        end function
        integer(c_int32_t) function c_get_sensitivities(solver, count, times, values) &
            bind(c, name="stiffrk_get_sensitivities")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
            real(c_double), intent(in), optional :: times(*)
            real(c_double), intent(inout) :: values(*)
        end function
        integer(c_int32_t) function c_get_event_sensitivities(solver, first, count, dt, dy) &
            bind(c, name="stiffrk_get_event_sensitivities")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: first, count
            real(c_double), intent(inout), optional :: dt(*), dy(*)
        end function
        integer(c_int32_t) function c_step_at(solver, steps, count, times, y, dydt, sensitivities) &
            bind(c, name="stiffrk_step_at")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: steps, count
            real(c_double), intent(in) :: times(*)
            real(c_double), intent(inout), optional :: y(*), dydt(*), sensitivities(*)
        end function
        integer(c_int32_t) function c_get_counts(solver, count, values) bind(c, name="stiffrk_get_counts")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
            integer(c_int64_t), intent(inout) :: values(*)
        end function
        integer(c_int32_t) function c_set_adjoint(solver, bytes) bind(c, name="stiffrk_set_adjoint")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: bytes
        end function
        integer(c_int32_t) function c_pullback(solver, count, times, weights, by_parameters, by_start) &
            bind(c, name="stiffrk_pullback")
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: times(*), weights(*)
            real(c_double), intent(inout), optional :: by_parameters(*), by_start(*)
        end function
        integer(c_int32_t) function c_steady_state(solver, t0, y, sensitivities) &
            bind(c, name="stiffrk_steady_state")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t0
            real(c_double), intent(inout) :: y(*)
            real(c_double), intent(inout), optional :: sensitivities(*)
        end function
        integer(c_int32_t) function c_extend(solver, t_end) bind(c, name="stiffrk_extend")
            import
            type(c_ptr), value :: solver
            real(c_double), value :: t_end
        end function
        real(c_double) function c_next_step(solver) bind(c, name="stiffrk_next_step")
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int32_t) function c_save(solver, capacity, buffer, size) bind(c, name="stiffrk_save")
            import
            type(c_ptr), value :: solver, buffer
            integer(c_int64_t), value :: capacity
            integer(c_int64_t), intent(inout) :: size(*)
        end function
        integer(c_int32_t) function c_restore(solver, size, buffer) bind(c, name="stiffrk_restore")
            import
            type(c_ptr), value :: solver, buffer
            integer(c_int64_t), value :: size
        end function
    end interface
end module c_stiffrk
