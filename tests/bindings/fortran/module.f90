! Takes each kind of callback and array through the module, on y1' = -k y1, 0 = y2 - 2 y1.
module fortran_module_problem
    use checks
    use stiffrk
    implicit none
    integer, parameter :: dp = kind(1d0)

    type :: model
        real(dp) :: k = 1
        integer :: observed = 0, attempts = 0, last_event = 0, widest = 0
    end type

contains

    function as_model(user) result(m)
        class(*), target :: user
        type(model), pointer :: m
        select type (user)
        type is (model)
            m => user
        class default
            error stop "user"
        end select
    end function

    integer function f(t, y, dydt, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        associate (m => as_model(user))
            dydt = [-m%k*y(1), y(2) - 2*y(1)]
        end associate
        f = 0
    end function

    integer function several(t, y, dydt, user)
        real(dp), intent(in) :: t(:), y(:, :)
        real(dp), intent(out) :: dydt(:, :)
        class(*), intent(inout) :: user
        type(model), pointer :: m
        integer :: k
        m => as_model(user)
        m%widest = max(m%widest, size(t))
        do k = 1, size(t)
            several = f(t(k), y(:, k), dydt(:, k), user)
        end do
    end function

    integer function band(t, y, matrix, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(inout) :: matrix(:, :)
        class(*), intent(inout) :: user
        matrix(:, 1) = [-1, -2]
        matrix(1, 2) = 1
        band = 0
    end function

    integer function sparse(t, y, values, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(inout) :: values(:)
        class(*), intent(inout) :: user
        values = [-1, -2, 1]
        sparse = 0
    end function

    integer function g(t, y, values, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(out) :: values(:)
        class(*), intent(inout) :: user
        values = [t - 100, y(1) - 0.5_dp]
        g = 0
    end function

    integer function refill(event, t, y, user)
        integer, intent(in) :: event
        real(dp), intent(in) :: t
        real(dp), intent(inout) :: y(:)
        class(*), intent(inout) :: user
        type(model), pointer :: m
        m => as_model(user)
        m%last_event = event
        if (event /= STIFFRK_NO_EVENT) y(1) = 1
        refill = 0
    end function

    integer function observe(t, y, user)
        real(dp), intent(in) :: t, y(:)
        class(*), intent(inout) :: user
        type(model), pointer :: m
        m => as_model(user)
        m%observed = m%observed + 1
        observe = 0
    end function

    integer function attempt(t, h, order, newton_iterations, verdict, user)
        real(dp), intent(in) :: t, h
        integer, intent(in) :: order, newton_iterations, verdict
        class(*), intent(inout) :: user
        type(model), pointer :: m
        m => as_model(user)
        if (verdict == STIFFRK_ACCEPTED .and. order >= 5 .and. h > 0) m%attempts = m%attempts + 1
        attempt = 0
    end function
end module

program fortran_module
    use fortran_module_problem
    implicit none
    type(model), target :: m
    type(stiffrk_solver) :: s
    real(dp) :: y(2), table(2, 2), slope(2, 1), times(2), t
    integer :: events(2), starts(3), rows(3), row, column, status

    call check(stiffrk_method_name(1) == "auto" .and. stiffrk_method_name(999) == "", "method names")
    s = stiffrk_create(0, f)
    call check(stiffrk_solve(s, 0d0, 1d0, y) == STIFFRK_BAD_OPTION, "n = 0")
    call check(index(stiffrk_message(s), "stiffrk_create") > 0, "message without a handle")

    s = stiffrk_create(2, f, m)
    call check(stiffrk_solve(s, 0d0, 1d0, y(:1)) == STIFFRK_BAD_OPTION, "short y")
    call check(stiffrk_message(s) == "y has shape (1) but must have (2)", "shape message")
    call check(stiffrk_set_method(s, "euler") == STIFFRK_BAD_OPTION, "unknown method")
    call check(index(stiffrk_message(s), "euler") > 0, "the latest message")
    call ok(stiffrk_set_method(s, "auto   "))
    call ok(stiffrk_set_tolerance_vectors(s, [1d-9, 1d-9], [1d-12, 1d-12]))
    call ok(stiffrk_set_sparse_mass(s, [1, 2, 2], [1], [1d0]))
    call ok(stiffrk_set_consistency(s, STIFFRK_START_CORRECT))
    call ok(stiffrk_set_nonnegative(s, [2]))
    call ok(stiffrk_set_band_jacobian(s, 1, 0, band))

    ! A row of a matrix is not contiguous.
    table = reshape([1, 0, 0, 0], [2, 2])
    call ok(stiffrk_solve(s, 0d0, 1d0, table(1, :)))
    call check(all(abs(table(1, :) - [1, 2]*exp(-1d0)) < 1d-8), "band solution")
    m%k = 3
    call check(stiffrk_check_jacobian(s, 0d0, [1d0, 2d0], row, column) == STIFFRK_BAD_JACOBIAN, "checker")
    call check(row == 1 .and. column == 1, "worst entry")
    m%k = 1

    status = stiffrk_set_sparse_jacobian(s, [1, 3, 4], [1, 2, 2], sparse)
    if (status /= STIFFRK_UNSUPPORTED) call ok(status)
    y = [1, 2]
    call ok(stiffrk_check_jacobian(s, 0d0, y))
    call ok(stiffrk_solve_at(s, 0d0, 2d0, y, [0.5d0, 1d0], table))
    call check(all(abs(table(2, :) - 2*exp(-[0.5d0, 1d0])) < 1d-8), "output times")

    call ok(stiffrk_set_dense_jacobian(s))
    call ok(stiffrk_set_dense_mass(s, reshape([1d0, 0d0, 0d0, 0d0], [2, 2])))
    call ok(stiffrk_set_events(s, 2, g, terminal=[0, 2]))
    call ok(stiffrk_set_stop_times(s, [0.1d0]))
    call ok(stiffrk_set_handler(s, refill))
    call ok(stiffrk_set_observer(s, observe))
    call ok(stiffrk_set_attempt_observer(s, attempt))
    call ok(stiffrk_set_history(s, STIFFRK_KEEP_POINTS + STIFFRK_KEEP_DENSE + STIFFRK_KEEP_EVENTS))
    call ok(stiffrk_start(s, 0d0, 10d0, [1d0, 2d0]))
    call ok(stiffrk_advance(s, [0.05d0, 0.1d0], table))
    call check(m%last_event == STIFFRK_NO_EVENT, "stop time")
    do while (stiffrk_running(s))
        call ok(stiffrk_step(s, 1))
    end do
    call check(stiffrk_terminal_event(s) == 2 .and. m%last_event == 2, "event numbers")
    call ok(stiffrk_get_events(s, 1, events, times))
    call check(all(events == 2) .and. all(abs(times - [1, 2]*log(2d0)) < 1d-7), "events")
    call ok(stiffrk_get_points(s, 1, times(:1), slope))
    call check(all(abs(slope(:, 1) - [1, 2]) < 1d-14), "first point")
    call ok(stiffrk_interpolate(s, [0.3d0], dydt=slope))
    call check(abs(slope(1, 1) + exp(-0.3d0)) < 1d-6, "derivative")
    call check(m%observed == stiffrk_count(s, STIFFRK_COUNT_POINTS), "observer")
    call check(m%attempts == stiffrk_count(s, STIFFRK_COUNT_ACCEPTED), "attempt observer")
    call ok(stiffrk_get_state(s, t, y))
    call ok(stiffrk_restart(s, t, y))
    call check(stiffrk_running(s), "restart")
    call stiffrk_destroy(s)

    s = stiffrk_create(2, f, m)
    call ok(stiffrk_set_batch_rhs(s, several))
    table(:, 1) = [1, 2]
    call ok(stiffrk_solve(s, 0d0, 1d0, table(:, 1)))
    call check(m%widest >= 3, "batch")
    call stiffrk_destroy(s)

    s = stiffrk_create_batch(2, several, m)
    y = [1, 2]
    call ok(stiffrk_solve(s, 0d0, 1d0, y))
    call check(all(abs(y - table(:, 1)) <= 0), "batch alone")
    call check(stiffrk_set_costs(s, 1d-5, -1d0) == STIFFRK_BAD_OPTION, "negative cost")
    call ok(stiffrk_set_costs(s, 1d-5, 0d0))
    if (stiffrk_set_detected_jacobian(s) /= STIFFRK_UNSUPPORTED) then
        call ok(stiffrk_solve(s, 0d0, 1d0, y))
        call check(stiffrk_get_pattern(s, starts, rows(:2)) == STIFFRK_BAD_OPTION, "too few rows")
        call ok(stiffrk_get_pattern(s, starts, rows))
        call check(all(starts == [1, 3, 4]) .and. all(rows == [1, 2, 2]), "pattern")
    end if
    call stiffrk_destroy(s)
end program
