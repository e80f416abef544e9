! The user's J v, preconditioner and linear solver. Systems count from 1, and an empty array stands for NULL.
module stiffrk_algebra
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use stiffrk_constants
    use handle_stiffrk
    implicit none
    private
    public :: stiffrk_product_fn, stiffrk_setup_fn, stiffrk_solve_fn
    public :: stiffrk_set_jacobian_product, stiffrk_set_preconditioner, stiffrk_set_custom_solver

contains

    integer(c_int) function call_product(t, y, v, product, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*), v(*)
        real(c_double), intent(inout) :: product(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_product = c%product(t, y(:c%n), v(:c%n), product(:c%n), c%user)
    end function

    integer(c_int) function call_setup(system, t, y, jacobian, entries, shift_re, shift_im, user) bind(c, name="")
        integer(c_int32_t), value :: system
        integer(c_int64_t), value :: entries
        real(c_double), value :: t, shift_re, shift_im
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(in), optional :: jacobian(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        if (present(jacobian)) then
            call_setup = c%setup(system + 1, t, y(:c%n), jacobian(:entries), cmplx(shift_re, shift_im, c_double), c%user)
        else
            call_setup = c%setup(system + 1, t, y(:c%n), y(:0), cmplx(shift_re, shift_im, c_double), c%user)
        end if
    end function

    integer(c_int) function call_solve(system, re, im, user) bind(c, name="")
        integer(c_int32_t), value :: system
        real(c_double), intent(inout) :: re(*)
        real(c_double), intent(inout), optional :: im(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        real(c_double) :: none(0)
        call c_f_pointer(user, c)
        if (present(im)) then
            call_solve = c%solve(system + 1, re(:c%n), im(:c%n), c%user)
        else
            call_solve = c%solve(system + 1, re(:c%n), none, c%user)
        end if
    end function

    integer function stiffrk_set_jacobian_product(solver, product) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_product_fn), optional :: product
        status = passed(solver, c_set_jacobian_product(solver%handle, &
                                address_if(present(product), c_funloc(call_product))))
        if (status /= STIFFRK_OK) return
        if (present(product)) solver%context%product => product
    end function

    integer function stiffrk_set_preconditioner(solver, setup, solve, complex_shifts) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_setup_fn), optional :: setup
        procedure(stiffrk_solve_fn), optional :: solve
        logical, intent(in), optional :: complex_shifts
        integer :: flag
        flag = 0
        if (present(complex_shifts)) flag = merge(1, 0, complex_shifts)
        status = passed(solver, c_set_preconditioner(solver%handle, address_if(present(setup), c_funloc(call_setup)), &
                                address_if(present(solve), c_funloc(call_solve)), flag))
        if (status == STIFFRK_OK) call keep(solver, setup, solve)
    end function

    integer function stiffrk_set_custom_solver(solver, setup, solve) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_setup_fn), optional :: setup
        procedure(stiffrk_solve_fn), optional :: solve
        status = passed(solver, c_set_custom_solver(solver%handle, address_if(present(setup), c_funloc(call_setup)), &
                                address_if(present(solve), c_funloc(call_solve))))
        if (status == STIFFRK_OK) call keep(solver, setup, solve)
    end function

    subroutine keep(solver, setup, solve)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_setup_fn), optional :: setup
        procedure(stiffrk_solve_fn), optional :: solve
        if (present(setup)) solver%context%setup => setup
        if (present(solve)) solver%context%solve => solve
    end subroutine

end module stiffrk_algebra
