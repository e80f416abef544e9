! The assertions that the test programs share.
module checks
    use stiffrk, only: STIFFRK_OK
    implicit none
    private
    public :: check, ok
contains
    subroutine check(condition, what)
        logical, intent(in) :: condition
        character(*), intent(in) :: what
        if (.not. condition) error stop what
    end subroutine

    subroutine ok(status, what)
        integer, intent(in) :: status
        character(*), intent(in), optional :: what
        if (present(what)) call check(status == STIFFRK_OK, what)
        call check(status == STIFFRK_OK, "a call has failed")
    end subroutine
end module checks
