! Smog over a ring of cells, by Strang splitting: the wind carries the air past a town, and in each cell
!     NO2 + light -> NO + O,    O -> O3,    NO + O3 -> NO2.
! The cells are the members of an ensemble, and each has its own light. Units are ppb and seconds.
module smog
    use, intrinsic :: iso_c_binding
    implicit none
    integer, parameter :: no = 1, no2 = 2, o = 3, o3 = 4, species = 4
    real(c_double), parameter :: k_ozone = 8d4, k_titration = 4d-4
    ! The Jacobian's entries, column by column.
    integer, parameter :: starts(*) = [1, 4, 7, 9, 12]
    integer, parameter :: rows(*) = [no, no2, o3, no, no2, o, o, o3, no, no2, o3]
contains
    ! The first index runs over the cells of a batch.
    integer function f(t, y, light, dydt, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), light(:, :)
        real(c_double), intent(out) :: dydt(:, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        dydt(:, no) = light(:, 1)*y(:, no2) - k_titration*y(:, no)*y(:, o3)
        dydt(:, no2) = -dydt(:, no)
        dydt(:, o) = light(:, 1)*y(:, no2) - k_ozone*y(:, o)
        dydt(:, o3) = dydt(:, no) - dydt(:, o)
        f = 0
    end function

    integer function jacobian(t, y, light, values, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), light(:, :)
        real(c_double), intent(inout) :: values(:, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        integer :: k
        do k = 1, size(t)
            values(k, 1:3) = k_titration*y(k, o3)*[-1, 1, -1]
            values(k, 4:6) = light(k, 1)*[1, -1, 1]
            values(k, 7:8) = k_ozone*[-1, 1]
            values(k, 9:11) = k_titration*y(k, no)*[-1, 1, -1]
        end do
        jacobian = 0
    end function
end module

program splitting
    use stiffrk
    use smog
    implicit none
    integer, parameter :: cells = 200, town = 20, intervals = 24
    real(c_double), parameter :: dt = 600, wind = 1.6d0/dt, emission = 0.02d0, pi = acos(-1d0)
    real(c_double) :: y(species, cells), light(1, cells), nitrogen, balance(cells)
    type(stiffrk_report) :: reports(cells)
    type(stiffrk_ensemble) :: e
    integer :: status, k

    e = stiffrk_ensemble_create(species, 1)
    status = stiffrk_ensemble_set_sparse_batch(e, f, starts, rows, jacobian)
    status = stiffrk_set_tolerances(stiffrk_ensemble_model(e), 1d-3, 1d-9)
    status = stiffrk_set_autonomous(stiffrk_ensemble_model(e), .true.)

    y = spread([0.1d0, 1d0, 0d0, 40d0], 2, cells)
    light(1, :) = [(6d-3 + 3d-3*cos(2*pi*k/cells), k=1, cells)]
    nitrogen = sum(y(no:no2, :)) + emission*dt*intervals
    do k = 1, intervals
        call transport(dt/2)
        ! Each report carries its cell's step length on to the next interval.
        status = stiffrk_ensemble_solve(e, (k - 1)*dt, k*dt, y, light, reports)
        if (status /= STIFFRK_OK) error stop stiffrk_ensemble_message(e)
        balance = k_titration*y(no, :)*y(o3, :)/(light(1, :)*y(no2, :))
        call transport(dt/2)
    end do
    call stiffrk_ensemble_destroy(e)

    print "(a6, 3a10)", "cell", "NO", "NO2", "O3"
    print "(i6, 3f10.3)", (k, y([no, no2, o3], k), k=town - 5, town + 45, 5)
    if (abs(sum(y(no:no2, :))/nitrogen - 1) > 1d-10) error stop "nitrogen is not conserved"
    if (maxval(abs(balance - 1)) > 1d-2) error stop "the chemistry has not reached Leighton's balance"
    if (minloc(y(o3, :), 1) < town .or. minval(y(o3, :)) > 38) error stop "no ozone is lost downwind"
contains
    ! An upwind step, for a wind in cells a second, with the town's exhaust.
    subroutine transport(length)
        real(c_double), intent(in) :: length
        y = y + wind*length*(cshift(y, -1, 2) - y)
        y(no, town) = y(no, town) + emission*length
    end subroutine
end program
