! The setters for M(t, y) and F(t, y, y') = 0.
module stiffrk_implicit
    use, intrinsic :: iso_c_binding
    use c_stiffrk
    use stiffrk_constants
    use handle_stiffrk
    implicit none
    private
    public :: stiffrk_derivatives_fn, stiffrk_set_residual_derivatives, stiffrk_set_initial_slope
    public :: stiffrk_set_dense_mass_function, stiffrk_set_band_mass_function, stiffrk_set_sparse_mass_function

contains

    integer(c_int) function call_mass(t, y, matrix, ld, user) bind(c, name="")
        integer(c_int32_t), value :: ld
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: matrix(ld, *)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_mass = c%mass(t, y(:c%n), matrix(:, :c%n), c%user)
    end function

    integer(c_int) function call_sparse_mass(t, y, values, user) bind(c, name="")
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*)
        real(c_double), intent(inout) :: values(*)
        type(c_ptr), value :: user
        type(callbacks), pointer :: c
        call c_f_pointer(user, c)
        call_sparse_mass = c%sparse_mass(t, y(:c%n), values(:c%mass_entries), c%user)
    end function

    ! The values of a sparse pattern are one column.
    integer(c_int) function call_derivatives(t, y, yp, by_y, by_yp, ld, user) bind(c, name="")
        integer(c_int32_t), value :: ld
        real(c_double), value :: t
        real(c_double), intent(in) :: y(*), yp(*)
        type(c_ptr), value :: by_y, by_yp, user
        type(callbacks), pointer :: c
        real(c_double), pointer :: first(:, :), second(:, :)
        call c_f_pointer(user, c)
        call c_f_pointer(by_y, first, merge([ld, c%n], [c%entries, 1], ld > 0))
        call c_f_pointer(by_yp, second, shape(first))
        call_derivatives = c%derivatives(t, y(:c%n), yp(:c%n), first, second, c%user)
    end function

    integer function stiffrk_set_dense_mass_function(solver, mass) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_jacobian_fn), optional :: mass
        status = passed(solver, c_set_dense_mass_function(solver%handle, address_if(present(mass), c_funloc(call_mass))))
        if (status == STIFFRK_OK .and. present(mass)) solver%context%mass => mass
    end function

    integer function stiffrk_set_band_mass_function(solver, lower, upper, mass) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: lower, upper
        procedure(stiffrk_jacobian_fn) :: mass
        status = passed(solver, c_set_band_mass_function(solver%handle, lower, upper, c_funloc(call_mass)))
        if (status == STIFFRK_OK) solver%context%mass => mass
    end function

    integer function stiffrk_set_sparse_mass_function(solver, starts, rows, mass) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: starts(:), rows(:)
        procedure(stiffrk_sparse_jacobian_fn) :: mass
        if (pattern_misshapen(solver, starts, rows, status)) return
        status = passed(solver, c_set_sparse_mass_function(solver%handle, starts - 1, rows - 1, c_funloc(call_sparse_mass)))
        if (status /= STIFFRK_OK) return
        solver%context%sparse_mass => mass
        solver%context%mass_entries = size(rows)
    end function

    integer function stiffrk_set_residual_derivatives(solver, derivatives) result(status)
        type(stiffrk_solver), intent(in) :: solver
        procedure(stiffrk_derivatives_fn), optional :: derivatives
        status = passed(solver, c_set_residual_derivatives(solver%handle, &
                                address_if(present(derivatives), c_funloc(call_derivatives))))
        if (status == STIFFRK_OK .and. present(derivatives)) solver%context%derivatives => derivatives
    end function

    integer function stiffrk_set_initial_slope(solver, yp) result(status)
        type(stiffrk_solver), intent(in) :: solver
        real(c_double), intent(in), optional :: yp(:)
        if (present(yp)) then
            if (setting_misshapen(solver, "yp", shape(yp), [solver%n], status)) return
        end if
        status = passed(solver, c_set_initial_slope(solver%handle, yp))
    end function

end module stiffrk_implicit
