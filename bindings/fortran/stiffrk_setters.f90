! The setters. An absent argument stands for NULL, and indices start at 1.
module stiffrk_setters
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use stiffrk_constants
    use handle_stiffrk
    implicit none
    private
    public :: stiffrk_set_dense_jacobian, stiffrk_set_band_jacobian, stiffrk_set_sparse_jacobian
    public :: stiffrk_set_dense_mass, stiffrk_set_band_mass, stiffrk_set_sparse_mass, stiffrk_set_index
    public :: stiffrk_set_nonnegative, stiffrk_set_events, stiffrk_set_stop_times, stiffrk_set_handler
    public :: stiffrk_set_observer, stiffrk_set_attempt_observer, stiffrk_set_method, stiffrk_set_autonomous
    public :: stiffrk_set_linear_solver, stiffrk_set_detected_jacobian, stiffrk_set_stop_at_ends
    public :: stiffrk_set_tolerances, stiffrk_set_tolerance_vectors, stiffrk_set_first_step
    public :: stiffrk_set_min_step, stiffrk_set_max_step, stiffrk_set_newton_tolerance
    public :: stiffrk_set_max_steps, stiffrk_set_equal_steps, stiffrk_set_consistency, stiffrk_set_threads
    public :: stiffrk_set_history, stiffrk_set_concurrent_callbacks, stiffrk_set_costs, stiffrk_set_batch_rhs
    public :: stiffrk_set_time_derivative

contains

    integer function stiffrk_set_batch_rhs(solver, f) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_batch_rhs_fn), optional :: f
        status = passed(solver, c_set_batch_rhs(solver%handle, address_if(present(f), c_funloc(call_batch_rhs))))
        if (status /= STIFFRK_OK) return
        if (present(f)) solver%context%batch_rhs => f
    end function

    integer function stiffrk_set_time_derivative(solver, dfdt) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_rhs_fn), optional :: dfdt
        status = passed(solver, c_set_time_derivative(solver%handle, address_if(present(dfdt), &
                                c_funloc(call_time_derivative))))
        if (status /= STIFFRK_OK) return
        if (present(dfdt)) solver%context%time_derivative => dfdt
    end function

    integer function stiffrk_set_dense_jacobian(solver, jacobian) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_jacobian_fn), optional :: jacobian
        status = passed(solver, c_set_dense_jacobian(solver%handle, address_if(present(jacobian), &
                                c_funloc(call_jacobian))))
        if (status /= STIFFRK_OK) return
        if (present(jacobian)) solver%context%jacobian => jacobian
    end function

    integer function stiffrk_set_band_jacobian(solver, lower, upper, jacobian) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: lower, upper
        procedure(stiffrk_jacobian_fn), optional :: jacobian
        status = passed(solver, c_set_band_jacobian(solver%handle, lower, upper, &
                                address_if(present(jacobian), c_funloc(call_jacobian))))
        if (status /= STIFFRK_OK) return
        if (present(jacobian)) solver%context%jacobian => jacobian
    end function

    integer function stiffrk_set_sparse_jacobian(solver, starts, rows, jacobian) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: starts(:), rows(:)
        procedure(stiffrk_sparse_jacobian_fn), optional :: jacobian
        if (pattern_misshapen(solver, starts, rows, status)) return
        status = passed(solver, c_set_sparse_jacobian(solver%handle, starts - 1, rows - 1, &
                                address_if(present(jacobian), c_funloc(call_sparse_jacobian))))
        if (status /= STIFFRK_OK) return
        if (present(jacobian)) solver%context%sparse_jacobian => jacobian
        solver%context%entries = size(rows)
    end function

    integer function stiffrk_set_detected_jacobian(solver) result(status)
        type(stiffrk_solver), intent(in) :: solver
        status = passed(solver, c_set_detected_jacobian(solver%handle))
    end function

    integer function stiffrk_set_dense_mass(solver, matrix) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in), optional :: matrix(:, :)
        if (present(matrix)) then
            if (setting_misshapen(solver, "matrix", shape(matrix), [solver%n, solver%n], status)) return
        end if
        status = passed(solver, c_set_dense_mass(solver%handle, matrix, solver%n))
    end function

    integer function stiffrk_set_band_mass(solver, lower, upper, matrix) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: lower, upper
        real(c_double), intent(in) :: matrix(:, :)
        if (setting_misshapen(solver, "matrix", shape(matrix), [size(matrix, 1), solver%n], status)) return
        status = passed(solver, c_set_band_mass(solver%handle, lower, upper, matrix, size(matrix, 1)))
    end function

    integer function stiffrk_set_sparse_mass(solver, starts, rows, values) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: starts(:), rows(:)
        real(c_double), intent(in) :: values(:)
        if (pattern_misshapen(solver, starts, rows, status)) return
        if (setting_misshapen(solver, "values", shape(values), [size(rows)], status)) return
        status = passed(solver, c_set_sparse_mass(solver%handle, starts - 1, rows - 1, values))
    end function

    integer function stiffrk_set_index(solver, index) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in), optional :: index(:)
        if (present(index)) then
            if (setting_misshapen(solver, "index", shape(index), [solver%n], status)) return
        end if
        status = passed(solver, c_set_index(solver%handle, index))
    end function

    integer function stiffrk_set_nonnegative(solver, components) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: components(:)
        status = passed(solver, c_set_nonnegative(solver%handle, size(components), components - 1))
    end function

    integer function stiffrk_set_events(solver, count, events, directions, terminal) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: count
        procedure(stiffrk_event_fn), optional :: events
        integer, intent(in), optional :: directions(:), terminal(:)
        if (present(directions)) then
            if (setting_misshapen(solver, "directions", shape(directions), [count], status)) return
        end if
        if (present(terminal)) then
            if (setting_misshapen(solver, "terminal", shape(terminal), [count], status)) return
        end if
        status = passed(solver, c_set_events(solver%handle, count, address_if(present(events), &
                                c_funloc(call_events)), directions, terminal))
        if (status /= STIFFRK_OK) return
        if (present(events)) solver%context%events => events
        solver%context%event_count = count
    end function

    integer function stiffrk_set_stop_times(solver, times) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: times(:)
        status = passed(solver, c_set_stop_times(solver%handle, size(times, kind=c_int64_t), times))
    end function

    integer function stiffrk_set_stop_at_ends(solver, stops) result(status)
        type(stiffrk_solver), intent(in) :: solver
        logical, intent(in) :: stops
        status = passed(solver, c_set_stop_at_ends(solver%handle, merge(1, 0, stops)))
    end function

    integer function stiffrk_set_autonomous(solver, autonomous) result(status)
        type(stiffrk_solver), intent(in) :: solver
        logical, intent(in) :: autonomous
        status = passed(solver, c_set_autonomous(solver%handle, merge(1, 0, autonomous)))
    end function

    integer function stiffrk_set_handler(solver, handler) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_handler_fn), optional :: handler
        status = passed(solver, c_set_handler(solver%handle, address_if(present(handler), &
                                c_funloc(call_handler))))
        if (status /= STIFFRK_OK) return
        if (present(handler)) solver%context%handler => handler
    end function

    integer function stiffrk_set_observer(solver, observer) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_observer_fn), optional :: observer
        status = passed(solver, c_set_observer(solver%handle, address_if(present(observer), &
                                c_funloc(call_observer))))
        if (status /= STIFFRK_OK) return
        if (present(observer)) solver%context%observer => observer
    end function

    integer function stiffrk_set_attempt_observer(solver, observer) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_attempt_fn), optional :: observer
        status = passed(solver, c_set_attempt_observer(solver%handle, address_if(present(observer), &
                                c_funloc(call_attempt_observer))))
        if (status /= STIFFRK_OK) return
        if (present(observer)) solver%context%attempt_observer => observer
    end function

    integer function stiffrk_set_method(solver, name) result(status)
        type(stiffrk_solver), intent(in) :: solver
        character(*), intent(in) :: name
        status = passed(solver, c_set_method(solver%handle, trim(name)//c_null_char))
    end function

    integer function stiffrk_set_linear_solver(solver, name) result(status)
        type(stiffrk_solver), intent(in) :: solver
        character(*), intent(in) :: name
        status = passed(solver, c_set_linear_solver(solver%handle, trim(name)//c_null_char))
    end function

    integer function stiffrk_set_tolerances(solver, rtol, atol) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: rtol, atol
        status = passed(solver, c_set_tolerances(solver%handle, rtol, atol))
    end function

    integer function stiffrk_set_tolerance_vectors(solver, rtol, atol) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: rtol(:), atol(:)
        if (setting_misshapen(solver, "rtol", shape(rtol), [solver%n], status)) return
        if (setting_misshapen(solver, "atol", shape(atol), [solver%n], status)) return
        status = passed(solver, c_set_tolerance_vectors(solver%handle, rtol, atol))
    end function

    integer function stiffrk_set_first_step(solver, h) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: h
        status = passed(solver, c_set_first_step(solver%handle, h))
    end function

    integer function stiffrk_set_min_step(solver, h) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: h
        status = passed(solver, c_set_min_step(solver%handle, h))
    end function

    integer function stiffrk_set_max_step(solver, h) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: h
        status = passed(solver, c_set_max_step(solver%handle, h))
    end function

    integer function stiffrk_set_newton_tolerance(solver, fraction) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: fraction
        status = passed(solver, c_set_newton_tolerance(solver%handle, fraction))
    end function

    integer function stiffrk_set_costs(solver, rhs_seconds, jacobian_seconds) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: rhs_seconds, jacobian_seconds
        status = passed(solver, c_set_costs(solver%handle, rhs_seconds, jacobian_seconds))
    end function

    integer function stiffrk_set_max_steps(solver, count) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: count
        status = passed(solver, c_set_max_steps(solver%handle, int(count, c_int64_t)))
    end function

    integer function stiffrk_set_equal_steps(solver, count) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: count
        status = passed(solver, c_set_equal_steps(solver%handle, int(count, c_int64_t)))
    end function

    integer function stiffrk_set_consistency(solver, mode) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: mode
        status = passed(solver, c_set_consistency(solver%handle, mode))
    end function

    integer function stiffrk_set_threads(solver, count) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: count
        status = passed(solver, c_set_threads(solver%handle, count))
    end function

    integer function stiffrk_set_history(solver, keep) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: keep
        status = passed(solver, c_set_history(solver%handle, keep))
        if (status == STIFFRK_OK) solver%context%keeps_events = iand(keep, STIFFRK_KEEP_EVENTS) /= 0
    end function

    integer function stiffrk_set_concurrent_callbacks(solver, allowed) result(status)
        type(stiffrk_solver), intent(in) :: solver
        logical, intent(in) :: allowed
        status = passed(solver, c_set_concurrent_callbacks(solver%handle, merge(1, 0, allowed)))
    end function

end module stiffrk_setters
