C     A Fortran 77 program that uses all three solvers and some of
C     decsol.f. It is linked with one of the common_*.f, whose BEFORE and
C     AFTER surround the call of SDIRK4. It stops with a code on failure.
C
C     The problem is 2 y(i)' = -2000 (y(i) - cos(i x)) - 2 i sin(i x),
C     with a banded Jacobian and mass matrix. Its solution is cos(i x).
      PROGRAM CALLER
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      PARAMETER (N = 3, LWORK = 200, LIWORK = 35)
      DIMENSION Y(N), WORK(LWORK), IWORK(LIWORK), IPAR(1)
      COMMON /SEEN/ WORST, METHOD, NOUT
      EXTERNAL FRADAU, FSDIRK, JRADAU, JSDIRK, MRADAU, MSDIRK
      EXTERNAL ORADAU, OSDIRK
      DO 30 METHOD = 1, 3
         DO 10 I = 1, 20
            WORK(I) = 0
            IWORK(I) = 0
   10    CONTINUE
         DO 20 I = 1, N
            Y(I) = 1
   20    CONTINUE
         X = 0
         H = 0
         WORST = 0
         NOUT = 0
         IPAR(1) = 0
         IF (METHOD .EQ. 1) THEN
            CALL RADAU5(N, FRADAU, X, Y, 2D0, H, 1D-9, 1D-9, 0,
     &         JRADAU, 1, 0, 0, MRADAU, 1, 0, 0, ORADAU, 1,
     &         WORK, LWORK, IWORK, LIWORK, RPAR, IPAR, IDID)
         ELSE IF (METHOD .EQ. 2) THEN
            CALL RADAU(N, FRADAU, X, Y, 2D0, H, 1D-9, 1D-9, 0,
     &         JRADAU, 1, 0, 0, MRADAU, 1, 0, 0, ORADAU, 1,
     &         WORK, LWORK, IWORK, LIWORK, RPAR, IPAR, IDID)
         ELSE
            CALL BEFORE
            CALL SDIRK4(N, FSDIRK, X, Y, 2D0, H, 1D-7, 1D-7, 0,
     &         JSDIRK, 1, 0, 0, MSDIRK, 1, 0, 0, OSDIRK, 1,
     &         WORK, LWORK, IWORK, LIWORK, 5*N + 2, IDID)
            CALL AFTER(NOUT - 1)
         END IF
         WRITE (*, *) METHOD, IDID, NOUT, WORST
         IF (IDID .NE. 1 .OR. X .NE. 2D0) STOP 1
         IF (.NOT. ABS(Y(N) - COS(N*X)) .LT. 1D-6) STOP 2
         IF (NOUT .LT. 5 .OR. .NOT. WORST .LT. 1D-3) STOP 3
         IF (METHOD .LT. 3) THEN
            IF (IWORK(14) .NE. IPAR(1)) STOP 4
            IF (IWORK(17) .NE. NOUT - 1) STOP 5
         END IF
   30 CONTINUE
      CALL LINEAR
      END

      SUBROUTINE FSDIRK(N, X, Y, F)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Y(N), F(N)
      DO 10 I = 1, N
         F(I) = -2000*(Y(I) - COS(I*X)) - 2*I*SIN(I*X)
   10 CONTINUE
      END

      SUBROUTINE JSDIRK(N, X, Y, DFY, LDFY)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Y(N), DFY(LDFY, N)
      IF (LDFY .NE. 1) STOP 6
      DO 10 I = 1, N
         DFY(1, I) = -2000
   10 CONTINUE
      END

      SUBROUTINE MSDIRK(N, AM, LMAS)
      DOUBLE PRECISION AM(LMAS, N)
      IF (LMAS .NE. 1) STOP 7
      DO 10 I = 1, N
         AM(1, I) = 2
   10 CONTINUE
      END

      SUBROUTINE OSDIRK(NR, XOLD, X, Y, N, IRTRN)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      S = (XOLD + X)/2
      IF (NR .EQ. 1) CALL NOTE(NR, 0D0)
      IF (NR .GT. 1) CALL NOTE(NR, CONTS4(N, S) - COS(N*S))
      END

      SUBROUTINE FRADAU(N, X, Y, F, RPAR, IPAR)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Y(N), F(N), IPAR(1)
      IPAR(1) = IPAR(1) + 1
      CALL FSDIRK(N, X, Y, F)
      END

      SUBROUTINE JRADAU(N, X, Y, DFY, LDFY, RPAR, IPAR)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Y(N), DFY(LDFY, N)
      CALL JSDIRK(N, X, Y, DFY, LDFY)
      END

      SUBROUTINE MRADAU(N, AM, LMAS, RPAR, IPAR)
      DOUBLE PRECISION AM(LMAS, N), RPAR
      CALL MSDIRK(N, AM, LMAS)
      END

      SUBROUTINE ORADAU(NR, XOLD, X, Y, CONT, LRC, N, RPAR, IPAR, IRTRN)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION CONT(LRC)
      COMMON /SEEN/ WORST, METHOD, NOUT
      S = (XOLD + X)/2
      IF (NR .EQ. 1) THEN
         CALL NOTE(NR, 0D0)
      ELSE IF (METHOD .EQ. 1) THEN
         CALL NOTE(NR, CONTR5(N, S, CONT, LRC) - COS(N*S))
      ELSE
         CALL NOTE(NR, CONTRA(N, S, CONT, LRC) - COS(N*S))
      END IF
      END

C     Records one call of SOLOUT and the error of its dense output.
      SUBROUTINE NOTE(NR, ERROR)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      COMMON /SEEN/ WORST, METHOD, NOUT
      NOUT = NOUT + 1
      IF (NR .NE. NOUT .OR. ERROR .NE. ERROR) STOP 8
      WORST = MAX(WORST, ABS(ERROR))
      END

C     Solves [1 2; 3 4] x = (5, 11) in full and in band storage.
      SUBROUTINE LINEAR
      DOUBLE PRECISION A(2, 2), BAND(4, 2), B(2), C(2)
      INTEGER IP(2)
      DATA A /1D0, 3D0, 2D0, 4D0/
      DATA BAND /0D0, 0D0, 1D0, 3D0, 0D0, 2D0, 4D0, 0D0/
      DATA B /5D0, 11D0/, C /5D0, 11D0/
      CALL DEC(2, 2, A, IP, IER)
      CALL SOL(2, 2, A, B, IP)
      IF (IER .NE. 0) STOP 9
      IF (.NOT. ABS(B(1) - 1) + ABS(B(2) - 2) .LT. 1D-14) STOP 10
      CALL DECB(2, 4, BAND, 1, 1, IP, IER)
      CALL SOLB(2, 4, BAND, 1, 1, C, IP)
      IF (IER .NE. 0) STOP 11
      IF (.NOT. ABS(C(1) - 1) + ABS(C(2) - 2) .LT. 1D-14) STOP 12
      END
