C     A call that fails, for a library with the other width of INTEGER.
      PROGRAM FAILS
      IMPLICIT DOUBLE PRECISION (A-H,O-Z)
      DIMENSION Y(1),WORK(99),IWORK(99)
      COMMON /INTS/ N,LWORK,IDID,NEXT
      EXTERNAL FCN
      DATA WORK,IWORK /99*0D0,99*0/
      N=1
      LWORK=99
      NEXT=7
      X=0
      Y(1)=1
      H=0
      CALL RADAU5(N,FCN,X,Y,2D0,H,1D-6,1D-6,0,FCN,0,1,0,FCN,0,0,0,
     &  FCN,0,WORK,LWORK,IWORK,99,RPAR,IPAR,IDID)
      PRINT *,'IDID',IDID,NEXT
      END

      SUBROUTINE FCN(N,X,Y,F,RPAR,IPAR)
      IMPLICIT DOUBLE PRECISION (A-H,O-Z)
      F=Y*Y
      END
