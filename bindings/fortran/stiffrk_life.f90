! The library's names, and the life of a solver.
module stiffrk_life
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use c_stiffrk_model, only: c_create_from_model
    use expression_stiffrk, only: stiffrk_model
    use handle_stiffrk
    use stiffrk_constants
    implicit none
    private
    public :: stiffrk_solver, stiffrk_rhs_fn, stiffrk_jacobian_fn, stiffrk_sparse_jacobian_fn
    public :: stiffrk_event_fn, stiffrk_handler_fn, stiffrk_observer_fn, stiffrk_attempt_fn
    public :: stiffrk_version, stiffrk_method_name, stiffrk_create, stiffrk_destroy, stiffrk_message
    public :: stiffrk_cause, stiffrk_linear_solver, stiffrk_batch_rhs_fn, stiffrk_create_batch
    public :: stiffrk_residual_fn, stiffrk_create_implicit, stiffrk_create_from_model

contains

    function stiffrk_version() result(text)
        character(length_of(c_version())) :: text
        call copy_string(c_version(), text)
    end function

    ! The name of method k = 1, 2, ...; empty past the last.
    function stiffrk_method_name(k) result(text)
        integer, intent(in) :: k
        character(length_of(c_method_name(k - 1))) :: text
        call copy_string(c_method_name(k - 1), text)
    end function

    ! Every callback gets `user`, which must be a target that outlives the solver.
    type(stiffrk_solver) function stiffrk_create(n, f, user) result(solver)
        integer, intent(in) :: n
        procedure(stiffrk_rhs_fn) :: f
        class(*), target, optional :: user
        call prepare(solver, n, user)
        if (.not. associated(solver%context)) return
        solver%context%rhs => f
        solver%handle = c_create(n, c_funloc(call_rhs), c_loc(solver%context))
        if (.not. c_associated(solver%handle)) call stiffrk_destroy(solver)
    end function

    type(stiffrk_solver) function stiffrk_create_batch(n, f, user) result(solver)
        integer, intent(in) :: n
        procedure(stiffrk_batch_rhs_fn) :: f
        class(*), target, optional :: user
        call prepare(solver, n, user)
        if (.not. associated(solver%context)) return
        solver%context%batch_rhs => f
        solver%handle = c_create_batch(n, c_funloc(call_batch_rhs), c_loc(solver%context))
        if (.not. c_associated(solver%handle)) call stiffrk_destroy(solver)
    end function

    type(stiffrk_solver) function stiffrk_create_implicit(n, residual, user) result(solver)
        integer, intent(in) :: n
        procedure(stiffrk_residual_fn) :: residual
        class(*), target, optional :: user
        call prepare(solver, n, user)
        if (.not. associated(solver%context)) return
        solver%context%residual => residual
        solver%handle = c_create_implicit(n, c_funloc(call_residual), c_loc(solver%context))
        if (.not. c_associated(solver%handle)) call stiffrk_destroy(solver)
    end function

    type(stiffrk_solver) function stiffrk_create_from_model(model, user) result(solver)
        type(stiffrk_model), intent(in) :: model
        class(*), target, optional :: user
        call prepare(solver, model%n, user)
        if (.not. associated(solver%context)) return
        solver%handle = c_create_from_model(model%handle, c_loc(solver%context))
        if (.not. c_associated(solver%handle)) call stiffrk_destroy(solver)
    end function

    ! Gives a solver all but its handle and its f, unless memory runs out.
    subroutine prepare(solver, n, user)
        type(stiffrk_solver), intent(out) :: solver
        integer, intent(in) :: n
        class(*), target, optional :: user
        type(callbacks), pointer :: c
        integer :: failed
        allocate (c, stat=failed)
        if (failed /= 0) return
        c%n = n
        c%user => c%no_user
        if (present(user)) c%user => user
        solver = stiffrk_solver(c_null_ptr, n, c)
    end subroutine

    subroutine stiffrk_destroy(solver)
        type(stiffrk_solver), intent(inout) :: solver
        call c_destroy(solver%handle)
        if (associated(solver%context)) deallocate (solver%context)
        solver = stiffrk_solver()
    end subroutine

    function stiffrk_message(solver) result(text)
        type(stiffrk_solver), intent(in) :: solver
        character(message_length(solver, c_message(solver%handle))) :: text
        call copy_message(solver, c_message(solver%handle), text)
    end function

    function stiffrk_linear_solver(solver) result(text)
        type(stiffrk_solver), intent(in) :: solver
        character(length_of(c_linear_solver(solver%handle))) :: text
        call copy_string(c_linear_solver(solver%handle), text)
    end function

    ! The culprit counts from 1, and is 0 if there is none.
    integer function stiffrk_cause(solver, culprit) result(cause)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(out), optional :: culprit
        integer(c_int32_t) :: found(2)
        found = [STIFFRK_CAUSE_NONE, -1]
        if (.not. has_own_message(solver)) found(1) = c_cause(solver%handle, found(2))
        cause = found(1)
        if (present(culprit)) culprit = found(2) + 1
    end function

end module stiffrk_life
