! y_i' = -i^3 y_i, with the user's product, preconditioner and solver.
module diagonal
    use stiffrk
    implicit none
    integer, parameter :: n = 4
    double precision, parameter :: rates(n) = [1, 8, 27, 64]
    complex(kind(0d0)) :: pivots(n, STIFFRK_MAX_SYSTEMS)
    integer :: entries = -1, complex_solves = 0
contains
    integer function f(t, y, dydt, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        f = times(t, y, y, dydt, user)
    end function
    integer function times(t, y, v, product, user)
        double precision, intent(in) :: t, y(:), v(:)
        double precision, intent(out) :: product(:)
        class(*), intent(inout) :: user
        product = -rates*v
        times = 0
    end function
    integer function setup(system, t, y, jacobian, shift, user)
        integer, intent(in) :: system
        double precision, intent(in) :: t, y(:), jacobian(:)
        complex(kind(0d0)), intent(in) :: shift
        class(*), intent(inout) :: user
        entries = size(jacobian)
        pivots(:, system) = shift + rates
        if (entries > 0) pivots(:, system) = shift - jacobian
        setup = 0
    end function
    integer function solve(system, re, im, user)
        integer, intent(in) :: system
        double precision, intent(inout) :: re(:), im(:)
        class(*), intent(inout) :: user
        complex(kind(0d0)) :: x(n)
        x = re
        if (size(im) > 0) x = cmplx(re, im, kind(0d0))
        x = x/pivots(:, system)
        re = real(x)
        if (size(im) > 0) im = aimag(x)
        if (size(im) > 0) complex_solves = complex_solves + 1
        solve = 0
    end function
    subroutine run(s, name)
        type(stiffrk_solver), intent(in) :: s
        character(*), intent(in) :: name
        double precision :: y(n)
        y = 1
        if (stiffrk_solve(s, 0d0, 0.1d0, y) /= STIFFRK_OK) error stop "solve"
        if (maxval(abs(y - exp(-0.1d0*rates))) > 1d-6 .or. stiffrk_linear_solver(s) /= name) error stop "result"
    end subroutine
end module

program algebra
    use diagonal
    implicit none
    type(stiffrk_solver) :: s
    s = stiffrk_create(n, f)
    if (stiffrk_set_jacobian_product(s, times) /= STIFFRK_OK) error stop "product"
    if (stiffrk_set_preconditioner(s, setup, solve) /= STIFFRK_OK) error stop "preconditioner"
    call run(s, "gmres")
    if (entries /= 0 .or. complex_solves /= 0 .or. stiffrk_count(s, STIFFRK_COUNT_PRECONDITIONER) == 0) error stop "real"
    if (stiffrk_set_band_jacobian(s, 0, 0) /= STIFFRK_OK) error stop "band"
    if (stiffrk_set_custom_solver(s, setup, solve) /= STIFFRK_OK) error stop "custom"
    call run(s, "custom")
    if (entries /= n .or. complex_solves == 0) error stop "complex"
    call stiffrk_destroy(s)
end program
