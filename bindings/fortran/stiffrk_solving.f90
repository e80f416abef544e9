! Solving, and reading the results. Counts come from the sizes of the arrays.
module stiffrk_solving
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use stiffrk_constants
    use handle_stiffrk
    implicit none
    private
    public :: stiffrk_solve, stiffrk_solve_at, stiffrk_start, stiffrk_step, stiffrk_advance
    public :: stiffrk_restart, stiffrk_check_jacobian, stiffrk_running, stiffrk_terminal_event
    public :: stiffrk_count, stiffrk_get_state, stiffrk_get_step, stiffrk_interpolate, stiffrk_get_points
    public :: stiffrk_get_events, stiffrk_get_pattern, stiffrk_current_stop, stiffrk_step_at, stiffrk_get_counts
    public :: stiffrk_steady_state, stiffrk_extend, stiffrk_next_step, stiffrk_save, stiffrk_restore

contains

    ! A start that is refused leaves the last run, and so the shape of its sensitivities.
    integer function begun(solver, status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int32_t), intent(in) :: status
        begun = started(solver, status)
        if (all(status /= [STIFFRK_BAD_OPTION, STIFFRK_BAD_CALL, STIFFRK_OUT_OF_MEMORY, STIFFRK_UNSUPPORTED])) &
            solver%context%run_columns = solver%context%columns
        if (associated(solver%context) .and. status == STIFFRK_UNSUPPORTED) &
            solver%context%run_columns = max(solver%context%run_columns, solver%context%columns)
    end function

    integer function stiffrk_solve(solver, t0, t_end, y) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t0, t_end
        real(c_double), intent(inout) :: y(:)
        if (misshapen(solver, "y", shape(y), [solver%n], status)) return
        status = begun(solver, c_solve(solver%handle, t0, t_end, y))
    end function

    integer function stiffrk_solve_at(solver, t0, t_end, y, times, values) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t0, t_end, times(:)
        real(c_double), intent(inout) :: y(:), values(:, :)
        if (misshapen(solver, "y", shape(y), [solver%n], status)) return
        if (misshapen(solver, "values", shape(values), [solver%n, size(times)], status)) return
        status = begun(solver, c_solve_at(solver%handle, t0, t_end, y, size(times, kind=c_int64_t), &
                                times, values))
    end function

    integer function stiffrk_extend(solver, t_end) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t_end
        status = passed(solver, c_extend(solver%handle, t_end))
    end function

    real(c_double) function stiffrk_next_step(solver)
        type(stiffrk_solver), intent(in) :: solver
        stiffrk_next_step = c_next_step(solver%handle)
    end function

    ! It allocates the buffer.
    integer function stiffrk_save(solver, buffer) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int8_t), allocatable, target, intent(out) :: buffer(:)
        integer(c_int64_t) :: bytes(1)
        status = passed(solver, c_save(solver%handle, 0_c_int64_t, c_null_ptr, bytes))
        if (status /= STIFFRK_OK) return
        allocate (buffer(bytes(1)), stat=status)
        if (status /= 0) status = STIFFRK_OUT_OF_MEMORY
        if (status == 0) status = passed(solver, c_save(solver%handle, size(buffer, kind=c_int64_t), c_loc(buffer), bytes))
    end function

    integer function stiffrk_restore(solver, buffer) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int8_t), contiguous, target, intent(in) :: buffer(:)
        type(c_ptr) :: address
        address = c_null_ptr
        if (size(buffer) > 0) address = c_loc(buffer)
        status = begun(solver, c_restore(solver%handle, size(buffer, kind=c_int64_t), address))
    end function

    ! sensitivities(n, columns)
    integer function stiffrk_steady_state(solver, t0, y, sensitivities) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t0
        real(c_double), intent(inout) :: y(:)
        real(c_double), intent(inout), optional :: sensitivities(:, :)
        if (misshapen(solver, "y", shape(y), [solver%n], status)) return
        if (present(sensitivities)) then
            if (misshapen(solver, "sensitivities", shape(sensitivities), [solver%n, solver%context%columns], status)) return
        end if
        status = begun(solver, c_steady_state(solver%handle, t0, y, sensitivities))
    end function

    integer function stiffrk_start(solver, t0, t_end, y0) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t0, t_end, y0(:)
        if (misshapen(solver, "y0", shape(y0), [solver%n], status)) return
        status = begun(solver, c_start(solver%handle, t0, t_end, y0))
    end function

    integer function stiffrk_step(solver, count) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: count
        status = passed(solver, c_step(solver%handle, int(count, c_int64_t)))
    end function

    integer function stiffrk_advance(solver, times, values) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: times(:)
        real(c_double), intent(inout) :: values(:, :)
        if (misshapen(solver, "values", shape(values), [solver%n, size(times)], status)) return
        status = passed(solver, c_advance(solver%handle, size(times, kind=c_int64_t), times, values))
    end function

    ! sensitivities(n, columns, times)
    integer function stiffrk_step_at(solver, steps, times, y, dydt, sensitivities) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: steps
        real(c_double), intent(in) :: times(:)
        real(c_double), intent(inout), optional :: y(:, :), dydt(:, :), sensitivities(:, :, :)
        if (present(y)) then
            if (misshapen(solver, "y", shape(y), [solver%n, size(times)], status)) return
        end if
        if (present(dydt)) then
            if (misshapen(solver, "dydt", shape(dydt), [solver%n, size(times)], status)) return
        end if
        if (present(sensitivities) .and. associated(solver%context)) then
            if (misshapen(solver, "sensitivities", shape(sensitivities), &
                          [solver%n, solver%context%run_columns, size(times)], status)) return
        end if
        status = passed(solver, c_step_at(solver%handle, int(steps, c_int64_t), size(times, kind=c_int64_t), times, &
                                          y, dydt, sensitivities))
    end function

    integer function stiffrk_restart(solver, t, y) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t, y(:)
        if (misshapen(solver, "y", shape(y), [solver%n], status)) return
        status = started(solver, c_restart(solver%handle, t, y))
    end function

    integer function stiffrk_check_jacobian(solver, t, y, row, column, error) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: t, y(:)
        integer, intent(inout), optional :: row, column
        real(c_double), intent(inout), optional :: error
        if (misshapen(solver, "y", shape(y), [solver%n], status)) return
        status = passed(solver, c_check_jacobian(solver%handle, t, y, row, column, error))
        if (status /= STIFFRK_OK .and. status /= STIFFRK_BAD_JACOBIAN) return
        if (present(row)) row = row + 1
        if (present(column)) column = column + 1
    end function

    logical function stiffrk_running(solver) result(running)
        type(stiffrk_solver), intent(in) :: solver
        running = c_running(solver%handle) /= 0
    end function

    integer function stiffrk_terminal_event(solver) result(event)
        type(stiffrk_solver), intent(in) :: solver
        event = event_number(c_terminal_event(solver%handle))
    end function

    ! It counts from 1, and is 0 unless the handler is being called for a stop time.
    integer function stiffrk_current_stop(solver) result(number)
        type(stiffrk_solver), intent(in) :: solver
        number = int(c_current_stop(solver%handle)) + 1
    end function

    integer(c_int64_t) function stiffrk_count(solver, counter) result(count)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: counter
        count = c_count(solver%handle, counter)
    end function

    integer function stiffrk_get_counts(solver, values) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int64_t), intent(inout) :: values(0:)
        status = passed(solver, c_get_counts(solver%handle, size(values), values))
    end function

    integer function stiffrk_get_state(solver, t, y) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(inout), optional :: t
        real(c_double), intent(inout), optional :: y(:)
        if (present(y)) then
            if (misshapen(solver, "y", shape(y), [solver%n], status)) return
        end if
        status = passed(solver, c_get_state(solver%handle, t, y))
    end function

    integer function stiffrk_get_step(solver, t, h, order, degree) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(inout), optional :: t, h
        integer, intent(inout), optional :: order, degree
        status = passed(solver, c_get_step(solver%handle, t, h, order, degree))
    end function

    integer function stiffrk_interpolate(solver, times, y, dydt) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in) :: times(:)
        real(c_double), intent(inout), optional :: y(:, :), dydt(:, :)
        if (present(y)) then
            if (misshapen(solver, "y", shape(y), [solver%n, size(times)], status)) return
        end if
        if (present(dydt)) then
            if (misshapen(solver, "dydt", shape(dydt), [solver%n, size(times)], status)) return
        end if
        status = passed(solver, c_interpolate(solver%handle, size(times, kind=c_int64_t), times, y, dydt))
    end function

    ! Without `rows`, it tells how many there are: starts(n + 1) - 1.
    integer function stiffrk_get_pattern(solver, starts, rows) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(inout) :: starts(:)
        integer, intent(inout), optional :: rows(:)
        if (misshapen(solver, "starts", shape(starts), [solver%n + 1], status)) return
        status = passed(solver, c_get_pattern(solver%handle, starts))
        if (status /= STIFFRK_OK) return
        starts = starts + 1
        if (.not. present(rows)) return
        if (misshapen(solver, "rows", shape(rows), [starts(size(starts)) - 1], status)) return
        status = passed(solver, c_get_pattern(solver%handle, rows=rows))
        rows = rows + 1
    end function

    integer function stiffrk_get_points(solver, first, times, y) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: first
        real(c_double), intent(inout) :: times(:)
        real(c_double), intent(inout), optional :: y(:, :)
        if (present(y)) then
            if (misshapen(solver, "y", shape(y), [solver%n, size(times)], status)) return
        end if
        status = passed(solver, c_get_points(solver%handle, first - 1_c_int64_t, size(times, &
                                kind=c_int64_t), times, y))
    end function

    integer function stiffrk_get_events(solver, first, events, times, y) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: first
        integer, intent(inout) :: events(:)
        real(c_double), intent(inout), optional :: times(:), y(:, :)
        if (present(times)) then
            if (misshapen(solver, "times", shape(times), [size(events)], status)) return
        end if
        if (present(y)) then
            if (misshapen(solver, "y", shape(y), [solver%n, size(events)], status)) return
        end if
        status = passed(solver, c_get_events(solver%handle, first - 1_c_int64_t, size(events, &
                                kind=c_int64_t), events, times, y))
        if (status == STIFFRK_OK) events = events + 1
    end function

end module stiffrk_solving
