! y1' = -p y1, y2' = y1, as an ensemble with each kind of callback.
module decay
    use, intrinsic :: iso_c_binding
    use checks
    use stiffrk
    implicit none
contains
    recursive integer function single(t, y, dydt, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        single = -1
        select type (user)
        type is (stiffrk_member)
            dydt = [-user%parameters(1)*y(1), y(1)]
            if (user%parameters(1) > 0) single = 0
        end select
    end function

    recursive integer function batch(t, y, parameters, dydt, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
        real(c_double), intent(out) :: dydt(:, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        dydt(:, 1) = -parameters(:, 1)*y(:, 1)
        dydt(:, 2) = y(:, 1)
        where (parameters(:, 1) <= 0) codes = -1
        batch = 0
    end function

    recursive integer function batch_jacobian(t, y, parameters, matrix, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
        real(c_double), intent(inout) :: matrix(:, :, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        matrix(:, 1, 1) = -parameters(:, 1)
        matrix(:, 2, 1) = 1
        batch_jacobian = 0
    end function

    recursive integer function sparse_jacobian(t, y, parameters, values, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
        real(c_double), intent(inout) :: values(:, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        values(:, 1) = 1
        values(:, 2) = -parameters(:, 1)
        sparse_jacobian = merge(0, -1, size(values, 2) == 2)
    end function
end module decay

program fortran_ensemble
    use decay
    implicit none
    integer, parameter :: members = 16500, stopped = 16400
    real(c_double), allocatable :: y(:, :), p(:, :), values(:, :, :)
    type(stiffrk_report), allocatable :: reports(:)
    type(stiffrk_ensemble) :: e
    integer :: k, kind, status

    allocate (y(2, members), values(2, 1, members), reports(members))
    p = reshape([(1 + k*1d-4, k=1, members)], [1, members])
    p(1, stopped) = 0
    do kind = 1, 3
        if (kind == 1) then
            e = stiffrk_ensemble_create(2, 1, single)
            call check(stiffrk_ensemble_set_batch(e, batch) == STIFFRK_BAD_OPTION, "both kinds")
        else if (kind == 2) then
            e = stiffrk_ensemble_create(2, 1)
            call check(stiffrk_ensemble_set_sparse_batch(e, batch, [1, 3], [2, 1]) == STIFFRK_BAD_OPTION, "few starts")
            call check(stiffrk_ensemble_set_sparse_batch(e, batch, [0, 2, 2], [1, 0]) == STIFFRK_BAD_OPTION, "from 0")
            call check(index(stiffrk_ensemble_message(e), "starts(1) is 0 but must be 1") == 1, "message on a count from 0")
            call check(stiffrk_ensemble_set_sparse_batch(e, batch, [1, 3, 3], [2, 1], sparse_jacobian) == STIFFRK_OK, &
                       "set_sparse_batch")
        else
            e = stiffrk_ensemble_create(2, 1)
            call check(stiffrk_ensemble_set_batch(e, batch, batch_jacobian) == STIFFRK_OK, "set_batch")
            call check(stiffrk_ensemble_set_batch_size(e, 24) == STIFFRK_OK, "set_batch_size")
            call check(stiffrk_ensemble_set_pivot_order(e, [2, 1]) == STIFFRK_OK, "set_pivot_order")
        end if
        call check(stiffrk_set_tolerances(stiffrk_ensemble_model(e), 1d-5, 1d-5) == STIFFRK_OK, "tolerances")
        call check(stiffrk_ensemble_set_threads(e, 2) == STIFFRK_OK, "set_threads")
        y = 1
        reports = stiffrk_report()
        status = stiffrk_ensemble_solve_at(e, 0d0, 1d0, y, p, [0.5d0], values, reports)
        call check(status == STIFFRK_STOPPED, "status")
        call check(index(stiffrk_ensemble_message(e), "1 of 16500 members failed") == 1, "message")
        call check(count(reports%status /= STIFFRK_OK) == 1, "one failure")
        call check(reports(stopped)%status == STIFFRK_STOPPED, "the member that stops")
        call check(maxval(abs(y(1, :) - exp(-p(1, :)))) < 1d-4, "end values")
        call check(maxval(abs(values(1, 1, :) - exp(-p(1, :)/2)), p(1, :) > 0) < 1d-3, "outputs")
        call check(reports(members)%counts(STIFFRK_COUNT_OUTPUTS) == 1 .and. reports(members)%h > 0, "report")
        call check(kind == 1 .or. all(reports%counts(STIFFRK_COUNT_EXTRA_RHS) < 2*reports%counts(STIFFRK_COUNT_STEPS) + 9), &
                   "no differences for J")

        call check(stiffrk_ensemble_solve(e, 1d0, 2d0, y(:, 1:9:2), p(:, 1:9:2)) == STIFFRK_OK, "sections")
        call check(abs(y(1, 9) - exp(-2*p(1, 9))) < 1d-4, "values in sections")
        y = 1
        p(1, stopped) = 3d9
        call check(stiffrk_set_min_step(stiffrk_ensemble_model(e), 1d-9) == STIFFRK_OK, "min_step")
        call check(stiffrk_ensemble_solve(e, 0d0, 1d0, y, p) == STIFFRK_STEP_TOO_SMALL, "a decay that is too fast")
        call check(stiffrk_ensemble_cause(e, stopped) == STIFFRK_CAUSE_ERROR_TEST, "its cause")
        call check(stiffrk_ensemble_cause(e, stopped - 1) == STIFFRK_CAUSE_NONE, "no cause")
        call check(stiffrk_ensemble_cause(e, members + 1) == STIFFRK_CAUSE_NONE, "no member")
        p(1, stopped) = 0
        call check(stiffrk_ensemble_solve(e, 0d0, 1d0, y, p(:, :5)) == STIFFRK_BAD_OPTION, "shapes")
        call check(index(stiffrk_ensemble_message(e), "parameters has shape") == 1, "message on shapes")
        call stiffrk_ensemble_destroy(e)
    end do
end program fortran_ensemble
