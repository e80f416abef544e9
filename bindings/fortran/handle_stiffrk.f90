! The solver type, the C callbacks that call the Fortran ones, and what the wrappers share.
module handle_stiffrk
    use, intrinsic :: iso_c_binding
    use stiffrk_constants
    implicit none

    abstract interface
        integer function stiffrk_rhs_fn(t, y, dydt, user)
            import
            real(c_double), intent(in) :: t
            real(c_double), intent(in) :: y(:)
            real(c_double), intent(out) :: dydt(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_batch_rhs_fn(t, y, dydt, user)
            import
            real(c_double), intent(in) :: t(:)
            real(c_double), intent(in) :: y(:, :)
            real(c_double), intent(out) :: dydt(:, :)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_jacobian_fn(t, y, matrix, user)
            import
            real(c_double), intent(in) :: t
            real(c_double), intent(in) :: y(:)
            real(c_double), intent(inout) :: matrix(:, :)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_sparse_jacobian_fn(t, y, values, user)
            import
            real(c_double), intent(in) :: t
            real(c_double), intent(in) :: y(:)
            real(c_double), intent(inout) :: values(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_residual_fn(t, y, yp, residual, user)
            import
            real(c_double), intent(in) :: t, y(:), yp(:)
            real(c_double), intent(out) :: residual(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_derivatives_fn(t, y, yp, by_y, by_yp, user)
            import
            real(c_double), intent(in) :: t, y(:), yp(:)
            real(c_double), intent(inout) :: by_y(:, :), by_yp(:, :)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_product_fn(t, y, v, product, user)
            import
            real(c_double), intent(in) :: t, y(:), v(:)
            real(c_double), intent(out) :: product(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_setup_fn(system, t, y, jacobian, shift, user)
            import
            integer, intent(in) :: system
            real(c_double), intent(in) :: t, y(:), jacobian(:)
            complex(c_double_complex), intent(in) :: shift
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_solve_fn(system, re, im, user)
            import
            integer, intent(in) :: system
            real(c_double), intent(inout) :: re(:), im(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_event_fn(t, y, values, user)
            import
            real(c_double), intent(in) :: t
            real(c_double), intent(in) :: y(:)
            real(c_double), intent(out) :: values(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_handler_fn(event, t, y, user)
            import
            integer, intent(in) :: event
            real(c_double), intent(in) :: t
            real(c_double), intent(inout) :: y(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_observer_fn(t, y, user)
            import
            real(c_double), intent(in) :: t
            real(c_double), intent(in) :: y(:)
            class(*), intent(inout) :: user
        end function
        integer function stiffrk_attempt_fn(t, h, order, newton_iterations, verdict, user)
            import
            integer, intent(in) :: order, newton_iterations, verdict
            real(c_double), intent(in) :: t, h
            class(*), intent(inout) :: user
        end function
    end interface

    interface
        pure integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
            import
            type(c_ptr), value :: text
        end function
    end interface

    integer, parameter :: refusal_length = 128
    character(*), parameter :: note_head = "note: a setting was refused before this run: "

    ! What the C library has as its user pointer.
    type :: callbacks
        integer :: n = 0, entries = 0, event_count = 0, mass_entries = 0, parameter_count = 0, columns = 0
        integer :: run_columns = 0  ! of the sensitivities of the latest run
        logical :: keeps_events = .false.
        integer :: selected = -1  ! the count of such parameters, unless all are
        procedure(stiffrk_rhs_fn), pointer, nopass :: rhs => null(), time_derivative => null()
        procedure(stiffrk_batch_rhs_fn), pointer, nopass :: batch_rhs => null()
        procedure(stiffrk_jacobian_fn), pointer, nopass :: jacobian => null()
        procedure(stiffrk_sparse_jacobian_fn), pointer, nopass :: sparse_jacobian => null()
        procedure(stiffrk_residual_fn), pointer, nopass :: residual => null()
        procedure(stiffrk_derivatives_fn), pointer, nopass :: derivatives => null()
        procedure(stiffrk_jacobian_fn), pointer, nopass :: mass => null(), by_parameters => null()
        procedure(stiffrk_sparse_jacobian_fn), pointer, nopass :: sparse_mass => null()
        procedure(stiffrk_product_fn), pointer, nopass :: product => null()
        procedure(stiffrk_setup_fn), pointer, nopass :: setup => null()
        procedure(stiffrk_solve_fn), pointer, nopass :: solve => null()
        procedure(stiffrk_event_fn), pointer, nopass :: events => null()
        procedure(stiffrk_handler_fn), pointer, nopass :: handler => null()
        procedure(stiffrk_observer_fn), pointer, nopass :: observer => null()
        procedure(stiffrk_attempt_fn), pointer, nopass :: attempt_observer => null()
        class(*), pointer :: user => null()
        logical :: no_user = .true.  ! stands in if the caller gave none
        character(512) :: message = ""  ! of a failure that the C library never saw
        ! Of a setter that it never saw: waiting for the next start, and noted by the latest.
        character(refusal_length) :: refusal = "", noted = ""
    end type

    ! A copy refers to the same solver, as a copy of the C pointer does.
    type :: stiffrk_solver
        type(c_ptr) :: handle = c_null_ptr
        integer :: n = 0
        type(callbacks), pointer :: context => null()
    end type

contains

    integer(c_int) function call_rhs(t, y, dydt, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: dydt(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_rhs = c%rhs(t, y(:c%n), dydt(:c%n), c%user)
    end function

    integer(c_int) function call_time_derivative(t, y, dfdt, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: dfdt(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_time_derivative = c%time_derivative(t, y(:c%n), dfdt(:c%n), c%user)
    end function

    integer(c_int) function call_residual(t, y, yp, residual, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*), yp(*)
        real(c_double), intent(inout) :: residual(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_residual = c%residual(t, y(:c%n), yp(:c%n), residual(:c%n), c%user)
    end function

    integer(c_int) function call_batch_rhs(count, t, y, dydt, ld, user) bind(c, name="")
        integer(c_int32_t), value :: count, ld
        real(c_double), intent(in) :: t(count), y(ld, count)
        real(c_double), intent(inout) :: dydt(ld, count)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_batch_rhs = c%batch_rhs(t, y(:c%n, :), dydt(:c%n, :), c%user)
    end function

    integer(c_int) function call_jacobian(t, y, matrix, ld, user) bind(c, name="")
        integer(c_int32_t), value :: ld
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: matrix(ld, *)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_jacobian = c%jacobian(t, y(:c%n), matrix(:, :c%n), c%user)
    end function

    integer(c_int) function call_sparse_jacobian(t, y, values, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: values(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_sparse_jacobian = c%sparse_jacobian(t, y(:c%n), values(:c%entries), c%user)
    end function

    integer(c_int) function call_events(t, y, values, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: values(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_events = c%events(t, y(:c%n), values(:c%event_count), c%user)
    end function

    integer(c_int) function call_handler(event, t, y, user) bind(c, name="")
        integer(c_int32_t), value :: event
        real(c_double), value :: t
        real(c_double), intent(inout) :: y(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_handler = c%handler(event_number(event), t, y(:c%n), c%user)
    end function

    integer(c_int) function call_observer(t, y, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_observer = c%observer(t, y(:c%n), c%user)
    end function

    integer(c_int) function call_attempt_observer(t, h, order, newton_iterations, verdict, user) bind(c, name="")
        integer(c_int32_t), value :: order, newton_iterations, verdict
        real(c_double), value :: t, h
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_attempt_observer = c%attempt_observer(t, h, order, newton_iterations, verdict, c%user)
    end function

    integer function event_number(event)
        integer(c_int32_t), intent(in) :: event
        event_number = merge(event, event + 1, event == STIFFRK_NO_EVENT)
    end function

    type(c_funptr) function address_if(wanted, address)
        logical, intent(in) :: wanted
        type(c_funptr), value :: address
        address_if = c_null_funptr
        if (wanted) address_if = address
    end function

    ! True, with a status and a message, if an array does not have the shape it must.
    logical function misshapen(solver, name, given, wanted, status)
        type(stiffrk_solver), intent(in) :: solver
        character(*), intent(in) :: name
        integer, intent(in) :: given(:), wanted(:)
        integer, intent(out) :: status
        character(40) :: shapes(2)
        status = STIFFRK_BAD_OPTION
        misshapen = any(given /= wanted) .or. .not. associated(solver%context)
        if (.not. (misshapen .and. associated(solver%context))) return
        write (shapes(1), "(*(i0, :, ', '))") given
        write (shapes(2), "(*(i0, :, ', '))") wanted
        solver%context%message = name//" has shape ("//trim(shapes(1))//") but must have ("//trim(shapes(2))//")"
    end function

    ! `misshapen` for the argument of a setter, whose refusal the next run notes.
    logical function setting_misshapen(solver, name, given, wanted, status)
        type(stiffrk_solver), intent(in) :: solver
        character(*), intent(in) :: name
        integer, intent(in) :: given(:), wanted(:)
        integer, intent(out) :: status
        setting_misshapen = misshapen(solver, name, given, wanted, status)
        if (setting_misshapen .and. associated(solver%context)) call remember_refusal(solver)
    end function

    ! The same for compressed columns.
    logical function pattern_misshapen(solver, starts, rows, status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: starts(:), rows(:)
        integer, intent(out) :: status
        character(12) :: first
        pattern_misshapen = .true.
        if (setting_misshapen(solver, "starts", shape(starts), [solver%n + 1], status)) return
        if (starts(1) == 1) then
            pattern_misshapen = setting_misshapen(solver, "rows", shape(rows), [starts(size(starts)) - 1], status)
        else
            write (first, "(i0)") starts(1)
            solver%context%message = "starts(1) is "//trim(first)//" but must be 1, since a pattern counts from 1"
            call remember_refusal(solver)
        end if
    end function

    ! The solver's own message is that of a setter.
    subroutine remember_refusal(solver)
        type(stiffrk_solver), intent(in) :: solver
        solver%context%refusal = solver%context%message(:refusal_length)
    end subroutine

    ! Passes on the status of a C function. After a failure the C message is the latest.
    integer function passed(solver, status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int32_t), intent(in) :: status
        passed = status
        if (status == STIFFRK_OK .or. .not. associated(solver%context)) return
        solver%context%message = ""
        solver%context%noted = ""
    end function

    ! The same for a function that starts a run, and so clears the message. After these four statuses the run
    ! may not have begun, and a refused setter waits for the next.
    integer function started(solver, status)
        type(stiffrk_solver), intent(in) :: solver
        integer(c_int32_t), intent(in) :: status
        started = passed(solver, status)
        if (.not. associated(solver%context)) return
        if (any(status == [STIFFRK_BAD_OPTION, STIFFRK_BAD_CALL, STIFFRK_OUT_OF_MEMORY, STIFFRK_UNSUPPORTED])) return
        solver%context%message = ""
        if (status == STIFFRK_OK) solver%context%noted = solver%context%refusal
        solver%context%refusal = ""
    end function

    ! Whether the latest failure is one that the C library never saw.
    pure logical function has_own_message(solver)
        type(stiffrk_solver), intent(in) :: solver
        has_own_message = associated(solver%context)
        if (has_own_message) has_own_message = solver%context%message /= ""
    end function

    pure logical function has_own_note(solver)
        type(stiffrk_solver), intent(in) :: solver
        has_own_note = associated(solver%context)
        if (has_own_note) has_own_note = solver%context%noted /= ""
    end function

    ! No function here has a result of deferred length: gfortran keeps that length in a static variable of the
    ! caller, which threads would share. These two give the length beforehand.
    pure integer function length_of(address)
        type(c_ptr), intent(in) :: address
        length_of = 0
        if (c_associated(address)) length_of = int(c_strlen(address))
    end function

    ! Of the solver's own message, or else of the C string and a line for the solver's own note.
    pure integer function message_length(solver, address)
        type(stiffrk_solver), intent(in) :: solver
        type(c_ptr), intent(in) :: address
        message_length = length_of(address)
        if (has_own_note(solver)) &
            message_length = message_length + min(message_length, 1) + len(note_head) + len_trim(solver%context%noted)
        if (has_own_message(solver)) message_length = len_trim(solver%context%message)
    end function

    subroutine copy_string(address, text)
        type(c_ptr), intent(in) :: address
        character(*), intent(out) :: text
        character(kind=c_char), pointer :: letters(:)
        integer :: k
        text = ""
        if (.not. c_associated(address)) return
        call c_f_pointer(address, letters, [min(len(text), length_of(address))])
        do k = 1, size(letters)
            text(k:k) = letters(k)
        end do
    end subroutine

    subroutine copy_message(solver, address, text)
        type(stiffrk_solver), intent(in) :: solver
        type(c_ptr), intent(in) :: address
        character(*), intent(out) :: text
        integer :: used
        call copy_string(address, text)
        if (has_own_message(solver)) then
            text = solver%context%message
        else if (has_own_note(solver)) then
            used = length_of(address)
            text(used + 1:) = repeat(new_line("a"), min(used, 1))//note_head//solver%context%noted
        end if
    end subroutine

end module handle_stiffrk
