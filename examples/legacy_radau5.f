C     Van der Pol's equation with eps = 1e-6, solved through RADAU5's
C     own argument list. Nothing here is specific to stiffrk:
C         gfortran legacy_radau5.f -lstiffrk
      PROGRAM VDPOL
      IMPLICIT NONE
      INTEGER N, LWORK, LIWORK
      PARAMETER (N = 2, LWORK = 4*N*N + 12*N + 20, LIWORK = 3*N + 20)
      DOUBLE PRECISION X, H, Y(N), WORK(LWORK), RPAR(2)
      INTEGER IWORK(LIWORK), IPAR(1), IDID, I
      EXTERNAL FCN, JAC, MAS, SOLOUT
C     Zeros select the default of every option.
      DO 10 I = 1, 20
         WORK(I) = 0D0
         IWORK(I) = 0
   10 CONTINUE
C     RPAR holds eps and the next output point.
      RPAR(1) = 1D-6
      RPAR(2) = 0.25D0
      X = 0D0
      Y(1) = 2D0
      Y(2) = -0.66D0
      H = 1D-6
      WRITE (*, '(A6, 2A18)') 'x', 'y1', 'y2'
      CALL RADAU5(N, FCN, X, Y, 2D0, H, 1D-6, 1D-6, 0,
     &            JAC, 1, N, 0, MAS, 0, 0, 0, SOLOUT, 1,
     &            WORK, LWORK, IWORK, LIWORK, RPAR, IPAR, IDID)
      WRITE (*, 20) IDID, (IWORK(I), I = 14, 20)
   20 FORMAT (/, ' IDID =', I2, /, ' NFCN =', I5, '  NJAC =', I4,
     &        '  NSTEP =', I4, '  NACCPT =', I4, '  NREJCT =', I2,
     &        '  NDEC =', I4, '  NSOL =', I5)
      IF (IDID .NE. 1) STOP 1
      END

      SUBROUTINE FCN(N, X, Y, F, RPAR, IPAR)
      IMPLICIT NONE
      INTEGER N, IPAR(*)
      DOUBLE PRECISION X, Y(N), F(N), RPAR(*)
      F(1) = Y(2)
      F(2) = ((1D0 - Y(1)**2)*Y(2) - Y(1))/RPAR(1)
      END

      SUBROUTINE JAC(N, X, Y, DFY, LDFY, RPAR, IPAR)
      IMPLICIT NONE
      INTEGER N, LDFY, IPAR(*)
      DOUBLE PRECISION X, Y(N), DFY(LDFY, N), RPAR(*)
      DFY(1, 1) = 0D0
      DFY(1, 2) = 1D0
      DFY(2, 1) = (-2D0*Y(1)*Y(2) - 1D0)/RPAR(1)
      DFY(2, 2) = (1D0 - Y(1)**2)/RPAR(1)
      END

C     Never called, since IMAS = 0.
      SUBROUTINE MAS
      END

C     Prints the dense output at each multiple of 0.25 within the step.
      SUBROUTINE SOLOUT(NR, XOLD, X, Y, CONT, LRC, N, RPAR, IPAR, IRTRN)
      IMPLICIT NONE
      INTEGER NR, LRC, N, IPAR(*), IRTRN, I
      DOUBLE PRECISION XOLD, X, Y(N), CONT(LRC), RPAR(*), CONTR5
   10 IF (NR .GT. 1 .AND. RPAR(2) .LE. X) THEN
         WRITE (*, '(F6.2, 2F18.10)') RPAR(2),
     &         (CONTR5(I, RPAR(2), CONT, LRC), I = 1, N)
         RPAR(2) = RPAR(2) + 0.25D0
         GO TO 10
      END IF
      END
