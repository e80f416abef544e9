! A Rosenbrock method, with df/dt from a callback and from differences.
module tracking
    use stiffrk
    implicit none
    integer, parameter :: dp = kind(1d0)
    integer :: derivatives = 0
contains
    integer function f(t, y, dydt, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = -50*(y - cos(t)) - sin(t)
        f = 0
    end function

    integer function f_t(t, y, dfdt, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(out) :: dfdt(:)
        class(*), intent(inout) :: user
        dfdt = -50*sin(t) - cos(t)
        derivatives = derivatives + 1
        f_t = 0
    end function
end module tracking

program fortran_rosenbrock
    use checks
    use tracking
    implicit none
    type(stiffrk_solver) :: s
    real(dp) :: y(1)

    s = stiffrk_create(1, f)
    call ok(stiffrk_set_method(s, "rodas4"))
    call ok(stiffrk_set_time_derivative(s, f_t))
    y = 1
    call ok(stiffrk_solve(s, 0d0, 1d0, y))
    call check(abs(y(1) - cos(1d0)) < 1d-6, "the result with the callback")
    call check(derivatives == stiffrk_count(s, STIFFRK_COUNT_ACCEPTED), "one df/dt for each step")

    derivatives = 0
    call ok(stiffrk_set_time_derivative(s))
    y = 1
    call ok(stiffrk_solve(s, 0d0, 1d0, y))
    call check(abs(y(1) - cos(1d0)) < 1d-6, "the result with differences")
    call check(derivatives == 0, "a callback that was taken back")
    call stiffrk_destroy(s)
end program fortran_rosenbrock
