C     A program's own DEC and SOL, which must win over the library's
C     while the library still supplies DECB and SOLB. They are Cramer's
C     rule for N = 2, so they also show that the solvers never call them.
      SUBROUTINE DEC(N, NDIM, A, IP, IER)
      DOUBLE PRECISION A(NDIM, N)
      INTEGER IP(N)
      IF (N .NE. 2) STOP 41
      IP(1) = -7
      IER = 0
      END

      SUBROUTINE SOL(N, NDIM, A, B, IP)
      DOUBLE PRECISION A(NDIM, N), B(N), D, X
      INTEGER IP(N)
      IF (IP(1) .NE. -7) STOP 42
      D = A(1, 1)*A(2, 2) - A(1, 2)*A(2, 1)
      X = (B(1)*A(2, 2) - A(1, 2)*B(2))/D
      B(2) = (A(1, 1)*B(2) - A(2, 1)*B(1))/D
      B(1) = X
      END
