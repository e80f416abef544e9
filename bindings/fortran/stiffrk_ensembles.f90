! Ensembles. The arrays of members have one in each column: y(n, members), values(n, times, members).
module stiffrk_ensembles
    use, intrinsic :: iso_c_binding
    use aftermath_stiffrk
    use c_stiffrk, only: c_set_parameters
    use c_stiffrk_ensemble
    use c_stiffrk_model, only: c_ensemble_create_from_model
    use expression_stiffrk, only: stiffrk_model
    use handle_stiffrk
    use stiffrk_constants
    implicit none
    private
    public :: stiffrk_ensemble, stiffrk_report, stiffrk_member, stiffrk_batch_fn, stiffrk_batch_jacobian_fn
    public :: stiffrk_ensemble_create, stiffrk_ensemble_destroy, stiffrk_ensemble_message
    public :: stiffrk_ensemble_model, stiffrk_ensemble_set_batch, stiffrk_ensemble_set_batch_size
    public :: stiffrk_ensemble_set_pivot_order, stiffrk_ensemble_set_threads
    public :: stiffrk_ensemble_solve, stiffrk_ensemble_solve_at, stiffrk_ensemble_cause
    public :: stiffrk_ensemble_solve_sensitivities, stiffrk_ensemble_stop
    public :: stiffrk_ensemble_set_sparse_batch, stiffrk_batch_sparse_jacobian_fn
    public :: stiffrk_ensemble_create_from_model, stiffrk_ensemble_set_own, stiffrk_ensemble_get_events
    public :: stiffrk_ensemble_member_message

    ! The first index runs over the points of the batch.
    abstract interface
        integer function stiffrk_batch_fn(t, y, parameters, dydt, codes, user)
            import
            real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
            real(c_double), intent(out) :: dydt(:, :)
            integer(c_int32_t), intent(inout) :: codes(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_batch_jacobian_fn(t, y, parameters, matrix, codes, user)
            import
            real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
            real(c_double), intent(inout) :: matrix(:, :, :)
            integer(c_int32_t), intent(inout) :: codes(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_batch_sparse_jacobian_fn(t, y, parameters, values, codes, user)
            import
            real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
            real(c_double), intent(inout) :: values(:, :)
            integer(c_int32_t), intent(inout) :: codes(:)
            class(*), intent(inout) :: user
        end function
    end interface

    type, bind(c) :: stiffrk_report
        real(c_double) :: h = 0, t = 0
        integer(c_int32_t) :: status = 0, event = 0
        integer(c_int64_t) :: counts(0:12) = 0
    end type

    ! What the ordinary callbacks get as `user`.
    type :: stiffrk_member
        real(c_double), pointer :: parameters(:) => null()
    end type

    type :: batch_callbacks
        integer :: n = 0, parameter_count = 0
        procedure(stiffrk_batch_fn), pointer, nopass :: rhs => null()
        procedure(stiffrk_batch_jacobian_fn), pointer, nopass :: jacobian => null()
        class(*), pointer :: user => null()
        logical :: no_user = .true.  ! stands in if the caller gave none
        type(aftermath) :: kept
        logical :: has_own(0:STIFFRK_OWN_SENSITIVITIES) = .false.
        logical :: stop_requested = .false.  ! C forgets a request from one part to the next
        logical :: has_records = .false.  ! see most_records
        integer :: entries = 0
        procedure(stiffrk_batch_sparse_jacobian_fn), pointer, nopass :: sparse_jacobian => null()
    end type

    type :: stiffrk_ensemble
        type(c_ptr) :: handle = c_null_ptr
        type(stiffrk_solver), private :: model
        type(batch_callbacks), pointer, private :: batch => null()
        integer, private :: parameter_count = 0
    end type

    ! An ordinary callback finds its Fortran procedure through the address of the member's parameters. So the
    ! C library is given a record of type `callbacks` in front of them, for this many members at a time,
    ! unless they have values of their own.
    integer, parameter :: most_records = 16384

contains

    pure integer function record_length()
        type(callbacks) :: record
        record_length = storage_size(record)/storage_size(0.0_c_double)
    end function

    ! With f the members run one at a time. Without it, stiffrk_ensemble_set_batch must follow.
    type(stiffrk_ensemble) function stiffrk_ensemble_create(n, parameter_count, f) result(e)
        integer, intent(in) :: n, parameter_count
        procedure(stiffrk_rhs_fn), optional :: f
        if (parameter_count < 0) return
        e%handle = c_ensemble_create(n, parameter_count + merge(record_length(), 0, present(f)), &
                                     address_if(present(f), c_funloc(call_rhs)))
        call complete(e, n, parameter_count, present(f))
        if (present(f) .and. c_associated(e%handle)) e%model%context%rhs => f
    end function

    type(stiffrk_ensemble) function stiffrk_ensemble_create_from_model(model) result(e)
        type(stiffrk_model), intent(in) :: model
        e%handle = c_ensemble_create_from_model(model%handle, record_length())
        call complete(e, model%n, model%parameter_count, .true.)
    end function

    ! Gives an ensemble all but its handle, or else destroys it.
    subroutine complete(e, n, parameter_count, has_records)
        type(stiffrk_ensemble), intent(inout) :: e
        integer, intent(in) :: n, parameter_count
        logical, intent(in) :: has_records
        integer :: failed
        real(c_double), allocatable, target :: unread(:)
        allocate (e%model%context, e%batch, stat=failed)
        if (failed /= 0 .or. .not. c_associated(e%handle)) then
            call stiffrk_ensemble_destroy(e)
            return
        end if
        e%model%handle = c_ensemble_model(e%handle)
        e%model%n = n
        e%model%context%n = n
        e%batch%has_records = has_records
        allocate (unread(parameter_count + 1), source=0.0_c_double, stat=failed)
        if (failed == 0) failed = c_set_parameters(e%model%handle, parameter_count, c_loc(unread), c_null_funptr)
        if (failed /= 0) call stiffrk_ensemble_destroy(e)
        if (failed /= 0) return
        e%parameter_count = parameter_count
        e%model%context%parameter_count = parameter_count
        e%batch%n = n
        e%batch%parameter_count = parameter_count
    end subroutine

    subroutine stiffrk_ensemble_destroy(e)
        type(stiffrk_ensemble), intent(inout) :: e
        call c_ensemble_destroy(e%handle)
        if (associated(e%model%context)) deallocate (e%model%context)
        if (associated(e%batch)) deallocate (e%batch)
        e = stiffrk_ensemble(c_null_ptr, stiffrk_solver(), null(), 0)
    end subroutine

    pure integer function ensemble_message_length(e)
        type(stiffrk_ensemble), intent(in) :: e
        ensemble_message_length = message_length(e%model, c_ensemble_message(e%handle))
    end function

    function stiffrk_ensemble_message(e) result(text)
        type(stiffrk_ensemble), intent(in) :: e
        character(ensemble_message_length(e)) :: text
        call copy_message(e%model, c_ensemble_message(e%handle), text)
    end function

    ! The member and the culprit count from 1. The culprit is 0 if there is none.
    integer function stiffrk_ensemble_cause(e, member, culprit) result(cause)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: member
        integer, intent(out), optional :: culprit
        integer(c_int32_t) :: found
        if (is_kept(e, member)) then
            cause = e%batch%kept%failures(member)%cause
            found = e%batch%kept%failures(member)%culprit
        else
            cause = c_ensemble_cause(e%handle, member - 1_c_int64_t, found)
        end if
        if (present(culprit)) culprit = found + 1
    end function

    pure logical function is_kept(e, member)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: member
        is_kept = associated(e%batch)
        if (is_kept) is_kept = allocated(e%batch%kept%failures)
        if (is_kept) is_kept = member >= 1 .and. member <= size(e%batch%kept%failures)
    end function

    pure integer function member_message_length(e, member) result(length)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: member
        length = 0
        if (.not. is_kept(e, member)) then
            length = length_of(c_ensemble_member_message(e%handle, member - 1_c_int64_t))
        else if (allocated(e%batch%kept%failures(member)%message)) then
            length = len(e%batch%kept%failures(member)%message)
        end if
    end function

    function stiffrk_ensemble_member_message(e, member) result(text)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: member
        character(member_message_length(e, member)) :: text
        if (.not. is_kept(e, member)) then
            call copy_string(c_ensemble_member_message(e%handle, member - 1_c_int64_t), text)
        else if (len(text) > 0) then
            text = e%batch%kept%failures(member)%message
        end if
    end function

    ! y(n, events). `first` and the events count from 1.
    integer function stiffrk_ensemble_get_events(e, first, events, times, y) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: first
        integer, intent(inout) :: events(:)
        real(c_double), intent(inout), optional :: times(:), y(:, :)
        integer :: last, total
        character(100) :: text
        type(callbacks), pointer :: context
        if (present(times)) then
            if (misshapen(e%model, "times", shape(times), shape(events), status)) return
        end if
        if (present(y)) then
            if (misshapen(e%model, "y", shape(y), [e%model%n, size(events)], status)) return
        end if
        status = STIFFRK_BAD_OPTION
        if (.not. associated(e%batch)) return
        last = first + size(events) - 1
        total = 0
        if (is_kept(e, 1)) total = size(e%batch%kept%events)
        if (first < 1 .or. last > total) then
            write (text, "(3(a, i0))") "events ", first, " to ", last, &
                " are wanted, but the members kept ", total
            context => e%model%context
            context%message = text
            return
        end if
        status = STIFFRK_OK
        if (last < first) return
        events = e%batch%kept%events(first:last) + 1
        if (present(times)) times = e%batch%kept%times(first:last)
        if (present(y)) y = reshape(e%batch%kept%states((first - 1)*e%model%n + 1:last*e%model%n), shape(y))
    end function

    ! values(length, members). Without them, the shared ones hold again.
    integer function stiffrk_ensemble_set_own(e, what, values) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: what
        real(c_double), intent(in), optional :: values(:, :)
        integer(c_int64_t) :: sizes(2)
        sizes = 0
        if (present(values)) sizes = shape(values)
        status = passed(e%model, c_ensemble_set_own(e%handle, what, sizes(2), sizes(1), values))
        if (status == STIFFRK_OK) e%batch%has_own(what) = present(values)
    end function

    type(stiffrk_solver) function stiffrk_ensemble_model(e) result(model)
        type(stiffrk_ensemble), intent(in) :: e
        model = e%model
    end function

    ! The callbacks get `user`, which must be a target that outlives the ensemble.
    integer function stiffrk_ensemble_set_batch(e, f, jacobian, user) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        procedure(stiffrk_batch_fn) :: f
        procedure(stiffrk_batch_jacobian_fn), optional :: jacobian
        class(*), target, optional :: user
        if (refuses_batch(e, status)) return
        status = passed(e%model, c_ensemble_set_batch(e%handle, c_funloc(call_batch), &
                                 address_if(present(jacobian), c_funloc(call_batch_jacobian)), c_loc(e%batch)))
        if (status /= STIFFRK_OK) return
        call keep_batch(e%batch, f, user)
        if (present(jacobian)) e%batch%jacobian => jacobian
    end function

    ! The pattern is as for stiffrk_set_sparse_jacobian, and entry i of point k goes to values(k, i).
    integer function stiffrk_ensemble_set_sparse_batch(e, f, starts, rows, jacobian, user) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        procedure(stiffrk_batch_fn) :: f
        integer, intent(in) :: starts(:), rows(:)
        procedure(stiffrk_batch_sparse_jacobian_fn), optional :: jacobian
        class(*), target, optional :: user
        if (refuses_batch(e, status)) return
        if (pattern_misshapen(e%model, starts, rows, status)) return
        status = passed(e%model, c_ensemble_set_sparse_batch(e%handle, c_funloc(call_batch), starts - 1, rows - 1, &
                                 address_if(present(jacobian), c_funloc(call_batch_sparse_jacobian)), c_loc(e%batch)))
        if (status /= STIFFRK_OK) return
        call keep_batch(e%batch, f, user)
        if (present(jacobian)) e%batch%sparse_jacobian => jacobian
        e%batch%entries = size(rows)
    end function

    logical function refuses_batch(e, status)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(out) :: status
        status = STIFFRK_BAD_OPTION
        refuses_batch = .true.
        if (.not. associated(e%batch)) return
        refuses_batch = e%batch%has_records
        if (.not. refuses_batch) return
        e%model%context%message = "an ensemble for batch callbacks must be created without f"
        call remember_refusal(e%model)
    end function

    subroutine keep_batch(batch, f, user)
        type(batch_callbacks), pointer, intent(in) :: batch
        procedure(stiffrk_batch_fn) :: f
        class(*), target, optional :: user
        batch%rhs => f
        batch%user => batch%no_user
        if (present(user)) batch%user => user
    end subroutine

    integer function stiffrk_ensemble_set_batch_size(e, size) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: size
        status = passed(e%model, c_ensemble_set_batch_size(e%handle, size))
    end function

    integer function stiffrk_ensemble_set_pivot_order(e, order) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in), optional :: order(:)
        if (.not. present(order)) then
            status = passed(e%model, c_ensemble_set_pivot_order(e%handle))
        else if (.not. setting_misshapen(e%model, "order", shape(order), [e%model%n], status)) then
            status = passed(e%model, c_ensemble_set_pivot_order(e%handle, order - 1))
        end if
    end function

    integer function stiffrk_ensemble_set_threads(e, count) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: count
        status = passed(e%model, c_ensemble_set_threads(e%handle, count))
    end function

    recursive subroutine stiffrk_ensemble_stop(e)
        type(stiffrk_ensemble), intent(in) :: e
        if (associated(e%batch)) e%batch%stop_requested = .true.
        call c_ensemble_stop(e%handle)
    end subroutine

    integer function stiffrk_ensemble_solve(e, t0, t_end, y, parameters, reports) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        real(c_double), intent(in) :: t0, t_end, parameters(:, :)
        real(c_double), intent(inout) :: y(:, :)
        type(stiffrk_report), intent(inout), optional :: reports(:)
        real(c_double) :: times(0), values(e%model%n, 0, size(y, 2))
        status = stiffrk_ensemble_solve_at(e, t0, t_end, y, parameters, times, values, reports)
    end function

    integer function stiffrk_ensemble_solve_at(e, t0, t_end, y, parameters, times, values, reports) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        real(c_double), intent(in) :: t0, t_end, times(:)
        real(c_double), intent(inout) :: y(:, :), values(:, :, :)
        real(c_double), intent(in), contiguous :: parameters(:, :)
        type(stiffrk_report), intent(inout), optional :: reports(:)
        status = stiffrk_ensemble_solve_sensitivities(e, t0, t_end, y, parameters, times, values, reports=reports)
    end function

    ! sensitivities(n, columns, times, members)
    integer function stiffrk_ensemble_solve_sensitivities(e, t0, t_end, y, parameters, times, values, sensitivities, &
                                                          reports) result(status)
        type(stiffrk_ensemble), intent(in) :: e
        real(c_double), intent(in) :: t0, t_end, times(:)
        real(c_double), intent(inout) :: y(:, :), values(:, :, :)
        real(c_double), intent(inout), optional :: sensitivities(:, :, :, :)
        real(c_double), intent(in), contiguous, target :: parameters(:, :)
        type(stiffrk_report), intent(inout), optional :: reports(:)
        type(c_ptr) :: given
        integer :: members
        members = size(y, 2)
        if (misshapen(e%model, "y", shape(y), [e%model%n, members], status)) return
        if (misshapen(e%model, "parameters", shape(parameters), [e%parameter_count, members], status)) return
        if (misshapen(e%model, "values", shape(values), [e%model%n, size(times), members], status)) return
        if (present(sensitivities)) then
            if (misshapen(e%model, "sensitivities", shape(sensitivities), &
                          [e%model%n, e%model%context%columns, size(times), members], status)) return
        end if
        given = c_null_ptr
        if (size(parameters) > 0) given = c_loc(parameters)
        if (present(reports)) then
            if (misshapen(e%model, "reports", shape(reports), [members], status)) return
        end if
        e%batch%kept = aftermath()
        e%batch%stop_requested = .false.
        if (e%batch%has_records .and. members > 0) then
            call solve_with_records()
        else if (present(reports) .and. members > 0) then
            call solve_into(reports)
        else
            status = solve_part(1, members, given, c_null_ptr)
        end if

    contains

        ! `reports` itself is not `contiguous`: unoptimised, gfortran would try to pack it when it is absent.
        subroutine solve_into(packed)
            type(stiffrk_report), intent(inout), target :: packed(members)
            status = solve_part(1, members, given, c_loc(packed))
        end subroutine

        integer function solve_part(first, last, their_parameters, their_reports)
            integer, intent(in) :: first, last
            type(c_ptr), value :: their_parameters, their_reports
            if (present(sensitivities)) then
                solve_part = started(e%model, c_ensemble_solve_sensitivities(e%handle, t0, t_end, &
                                     int(last - first + 1, c_int64_t), y(:, first:last), their_parameters, their_reports, &
                                     size(times, kind=c_int64_t), times, values(:, :, first:last), &
                                     sensitivities(:, :, :, first:last)))
                return
            end if
            solve_part = started(e%model, c_ensemble_solve_at(e%handle, t0, t_end, int(last - first + 1, c_int64_t), &
                                 y(:, first:last), their_parameters, their_reports, size(times, kind=c_int64_t), &
                                 times, values(:, :, first:last)))
        end function

        ! What C does with the members that have not begun when it is asked to stop.
        integer function skip_part(first, last, their_reports)
            integer, intent(in) :: first, last
            type(stiffrk_report), intent(inout) :: their_reports(:)
            real(c_double), parameter :: nan = transfer(int(z"7FF8000000000000", c_int64_t), 0.0_c_double)
            their_reports%t = t0
            their_reports%status = STIFFRK_STOPPED
            their_reports%event = STIFFRK_NO_EVENT
            values(:, :, first:last) = nan
            if (present(sensitivities)) sensitivities(:, :, :, first:last) = nan
            e%model%context%message = "it did not begin: the ensemble was asked to stop"
            skip_part = STIFFRK_STOPPED
        end function

        subroutine solve_with_records()
            real(c_double), allocatable, target :: records(:, :)
            type(callbacks), pointer :: record
            type(stiffrk_member), allocatable, target :: users(:)
            type(stiffrk_report), allocatable, target :: part(:)
            character(len(e%model%context%message)) :: cause, notes
            character(80) :: summary
            integer :: first, last, k, failures, first_failed, latest, most
            logical :: skips
            most = merge(members, min(members, most_records), any(e%batch%has_own))
            allocate (records(record_length() + e%parameter_count, most), users(most), part(most), &
                      e%batch%kept%failures(members), e%batch%kept%events(0), e%batch%kept%times(0), &
                      e%batch%kept%states(0), stat=latest)
            status = STIFFRK_OUT_OF_MEMORY
            if (latest /= 0) e%model%context%message = "memory ran out"
            if (latest /= 0) return
            status = STIFFRK_OK
            failures = 0
            first_failed = 0
            cause = ""
            notes = ""
            do first = 1, members, most
                last = first + min(members - first, most - 1)
                part = stiffrk_report()
                do k = 1, last - first + 1
                    users(k)%parameters => records(record_length() + 1:, k)
                    users(k)%parameters = parameters(:, first + k - 1)
                    call c_f_pointer(c_loc(records(1, k)), record)
                    record = e%model%context
                    record%user => users(k)
                    if (present(reports)) part(k)%h = reports(first + k - 1)%h
                end do
                skips = first > 1 .and. e%batch%stop_requested
                if (skips) then
                    latest = skip_part(first, last, part(:last - first + 1))
                else
                    latest = solve_part(first, last, c_loc(records), c_loc(part))
                end if
                ! Only the first part notes a refused setter.
                if (first == 1 .and. last < members) notes = stiffrk_ensemble_message(e)
                if (status == STIFFRK_OK .and. latest /= STIFFRK_OK) then
                    status = latest
                    if (all(part%status == STIFFRK_OK)) return  ! the call itself was refused
                    first_failed = first - 1 + findloc(part%status /= STIFFRK_OK, .true., 1)
                    cause = stiffrk_ensemble_message(e)
                end if
                if (.not. skips) then
                    if (.not. gather(e%batch%kept, e%handle, e%model%n, first, last, &
                                     merge(1, 0, e%model%context%keeps_events)*sum(part%counts(STIFFRK_COUNT_EVENTS)))) then
                        status = STIFFRK_OUT_OF_MEMORY
                        e%model%context%message = "memory ran out"
                        return
                    end if
                end if
                failures = failures + count(part%status /= STIFFRK_OK)
                where (part%event /= STIFFRK_NO_EVENT) part%event = part%event + 1
                if (present(reports)) reports(first:last) = part(:last - first + 1)
            end do
            if (failures == 0) e%model%context%message = notes
            if (failures == 0) return
            write (summary, "(3(i0, :, a))") failures, " of ", members, " members failed; the first is member ", &
                first_failed
            e%model%context%message = trim(summary)//cause(index(cause, ":"):)
        end subroutine
    end function

    integer(c_int) function call_batch(count, ld, t, y, parameters, dydt, codes, user) bind(c, name="")
        integer(c_int32_t), value :: count, ld
        real(c_double), intent(in) :: t(count), y(ld, *), parameters(ld, *)
        real(c_double), intent(inout) :: dydt(ld, *)
        integer(c_int32_t), intent(inout) :: codes(count)
        type(c_ptr), value :: user
        type(batch_callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_batch = c%rhs(t, y(:count, :c%n), parameters(:count, :c%parameter_count), dydt(:count, :c%n), &
                           codes, c%user)
    end function

    integer(c_int) function call_batch_jacobian(count, ld, t, y, parameters, result, codes, user) bind(c, name="")
        integer(c_int32_t), value :: count, ld
        real(c_double), intent(in) :: t(count), y(ld, *), parameters(ld, *)
        integer(c_int32_t), intent(inout) :: codes(count)
        type(c_ptr), value :: result, user
        type(batch_callbacks), pointer :: c
        real(c_double), pointer :: matrix(:, :, :)
        call c_f_pointer(user, c)
        call c_f_pointer(result, matrix, [ld, c%n, c%n])
        call_batch_jacobian = c%jacobian(t, y(:count, :c%n), parameters(:count, :c%parameter_count), &
                                         matrix(:count, :, :), codes, c%user)
    end function

    integer(c_int) function call_batch_sparse_jacobian(count, ld, t, y, parameters, values, codes, user) bind(c, name="")
        integer(c_int32_t), value :: count, ld
        real(c_double), intent(in) :: t(count), y(ld, *), parameters(ld, *)
        real(c_double), intent(inout) :: values(ld, *)
        integer(c_int32_t), intent(inout) :: codes(count)
        type(c_ptr), value :: user
        type(batch_callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_batch_sparse_jacobian = c%sparse_jacobian(t, y(:count, :c%n), parameters(:count, :c%parameter_count), &
                                                       values(:count, :c%entries), codes, c%user)
    end function

end module stiffrk_ensembles
