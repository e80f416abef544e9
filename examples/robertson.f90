! Robertson's reactions, with the conservation of mass as an algebraic equation.
module reactions
    implicit none
contains
    integer function f(t, y, dydt, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt(1) = -0.04d0*y(1) + 1d4*y(2)*y(3)
        dydt(2) = -dydt(1) - 3d7*y(2)**2
        dydt(3) = sum(y) - 1
        f = 0
    end function
end module

program robertson
    use stiffrk
    use reactions
    implicit none
    double precision, parameter :: times(*) = [1d0, 1d3, 1d7, 1d11]
    double precision :: y(3) = [1, 0, 0], values(3, size(times))
    type(stiffrk_solver) :: s
    integer :: status, k

    s = stiffrk_create(3, f)
    status = stiffrk_set_tolerances(s, 1d-6, 1d-14)
    status = stiffrk_set_band_mass(s, 0, 0, reshape([1d0, 1d0, 0d0], [1, 3]))
    if (stiffrk_solve_at(s, 0d0, 1d11, y, times, values) /= STIFFRK_OK) error stop stiffrk_message(s)
    print "(4es14.5)", (times(k), values(:, k), k=1, size(times))
    call stiffrk_destroy(s)
    if (abs(y(1) - 2.0833d-8) > 1d-12) error stop "wrong result"
end program
