! Spectral transforms for PlaSim on one core. They give what its own do, to rounding, but work on
! all latitudes at once, which a compiler can vectorise. The build puts them in place of its own.

module by_latitude
  use legmod
  implicit none
  ! PlaSim's tables of Legendre functions, as (latitude, harmonic) and with its filter applied.
  real, dimension(NLAT, NCSP) :: to_grid, to_u, to_v, plain, slope, zonal, energy
  real :: forward(NLON, NLON), backward(NLON, NLON)  ! its Fourier transforms, as matrices
  integer, parameter :: half = NLON / 2, kept = 8 * ((NTP1 + 7) / 8)
  real, dimension(kept, half) :: to_even, to_odd  ! the rows of `forward` for those waves
  logical :: filled = .false.
contains
  subroutine fill_tables
    integer :: m, n, w
    if (filled) return
    filled = .true.
    w = 0
    do m = 1, NTP1
      do n = m, NTP1
        w = w + 1
        to_grid(:, w) = qi(w, :) * skspgp(n)
        to_u(:, w) = qu(w, :) * skspgp(n)
        to_v(:, w) = qv(w, :) * skspgp(n)
        plain(:, w) = qc(w, :) * skgpsp(n)
        slope(:, w) = qe(w, :) * skgpsp(n)
        zonal(:, w) = qm(w, :) * skgpsp(n)
        energy(:, w) = qq(w, :) * skgpsp(n)
      end do
    end do
    forward = 0
    do m = 1, NLON
      forward(m, m) = 1
    end do
    backward = forward
    call own_gp2fc(forward, NLON, NLON)
    call own_fc2gp(backward, NLON, NLON)
    do m = 1, kept, 2
      to_even(m:m + 1, :) = forward(2 * m - 1:2 * m, :half)
      to_odd(m:m + 1, :) = forward(2 * m + 1:2 * m + 2, :half)
    end do
  end subroutine

  ! The harmonics of zonal wavenumber m - 1 follow this many others.
  pure integer function before(m)
    integer, intent(in) :: m
    before = (m - 1) * (2 * NTP1 - m + 2) / 2
  end function
end module

! Waves beyond the truncation are neither read nor made. Half way round the globe, the even waves
! are the same and the odd ones change sign, which halves the work.
subroutine fc2gp(rows, n, lot)
  use by_latitude
  implicit none
  integer :: n, lot, row, k
  real :: rows(NLON, lot), even(half), odd(half)
  call fill_tables
  do row = 1, lot
    even = 0
    odd = 0
    do k = 1, 2 * NTP1, 4
      even = even + backward(:half, k) * rows(k, row) + backward(:half, k + 1) * rows(k + 1, row)
      odd = odd + backward(:half, k + 2) * rows(k + 2, row) &
        + backward(:half, k + 3) * rows(k + 3, row)
    end do
    rows(:half, row) = even + odd
    rows(half + 1:, row) = even - odd
  end do
end subroutine

subroutine gp2fc(rows, n, lot)
  use by_latitude
  implicit none
  integer :: n, lot, row, k
  real :: rows(NLON, lot), even(kept), odd(kept), sums(half), gaps(half), first
  call fill_tables
  do row = 1, lot
    first = rows(1, row)  ! taken out, or a large mean would round the small waves
    sums = (rows(:half, row) - first) + (rows(half + 1:, row) - first)
    gaps = rows(:half, row) - rows(half + 1:, row)
    even = 0
    odd = 0
    do k = 1, half
      even = even + to_even(:, k) * sums(k)
      odd = odd + to_odd(:, k) * gaps(k)
    end do
    even(1) = even(1) + first
    rows(2 * kept + 1:, row) = 0
    do k = 1, kept, 2
      rows(2 * k - 1:2 * k, row) = even(k:k + 1)
      rows(2 * k + 1:2 * k + 2, row) = odd(k:k + 1)
    end do
  end do
end subroutine

subroutine sp2fc(spectrum, waves)
  use by_latitude
  implicit none
  real :: spectrum(2, NCSP), waves(2, NLON / 2, NLAT), re(NLAT), im(NLAT)
  integer :: m, w
  call fill_tables
  waves(:, NTP1 + 1:, :) = 0
  do m = 1, NTP1
    re = 0
    im = 0
    do w = before(m) + 1, before(m + 1)
      re = re + to_grid(:, w) * spectrum(1, w)
      im = im + to_grid(:, w) * spectrum(2, w)
    end do
    waves(1, m, :) = re
    waves(2, m, :) = im
  end do
end subroutine

subroutine fc2sp(waves, spectrum)
  use by_latitude
  implicit none
  real :: waves(2, NLON / 2, NLAT), spectrum(2, NESP / 2), re(NLAT), im(NLAT)
  integer :: m, w
  call fill_tables
  spectrum = 0
  do m = 1, NTP1
    re = waves(1, m, :)
    im = waves(2, m, :)
    do w = before(m) + 1, before(m + 1)
      spectrum(:, w) = [sum(plain(:, w) * re), sum(plain(:, w) * im)]
    end do
  end do
end subroutine

! The winds, from the divergence and the absolute vorticity.
subroutine dv2uv(divergence, vorticity, u, v)
  use by_latitude
  implicit none
  real, dimension(2, NESP / 2, NLEV) :: divergence, vorticity
  real, dimension(2, NLON / 2, NLAT, NLEV) :: u, v
  real :: ur(NLAT), ui(NLAT), vr(NLAT), vi(NLAT), d(2), z(2)
  integer :: level, m, w
  call fill_tables
  u(:, NTP1 + 1:, :, :) = 0
  v(:, NTP1 + 1:, :, :) = 0
  do level = 1, NLEV
    do m = 1, NTP1
      ur = 0
      ui = 0
      vr = 0
      vi = 0
      do w = before(m) + 1, before(m + 1)
        d = divergence(:, w, level)
        z = vorticity(:, w, level)
        if (w == 2) z(1) = z(1) - plavor
        ur = ur + to_v(:, w) * z(1) + to_u(:, w) * d(2)
        ui = ui + to_v(:, w) * z(2) - to_u(:, w) * d(1)
        vr = vr + to_u(:, w) * z(2) - to_v(:, w) * d(1)
        vi = vi - to_u(:, w) * z(1) - to_v(:, w) * d(2)
      end do
      u(1, m, :, level) = ur
      u(2, m, :, level) = ui
      v(1, m, :, level) = vr
      v(2, m, :, level) = vi
    end do
  end do
end subroutine

! The spectrum of a source, by the table `weights`, less the divergence of a flux (east, north).
subroutine tendency(spectrum, weights, source, east, north)
  use by_latitude
  implicit none
  real :: spectrum(2, NESP / 2, NLEV), weights(NLAT, NCSP)
  real, dimension(2, NLON / 2, NLAT, NLEV) :: source, east, north
  real, dimension(NLAT, 2) :: s, e, n
  integer :: level, m, w
  spectrum = 0
  do level = 1, NLEV
    do m = 1, NTP1
      s = transpose(source(:, m, :, level))
      e = transpose(east(:, m, :, level))
      n = transpose(north(:, m, :, level))
      do w = before(m) + 1, before(m + 1)
        spectrum(:, w, level) = [ &
          sum(weights(:, w) * s(:, 1) + slope(:, w) * n(:, 1) + zonal(:, w) * e(:, 2)), &
          sum(weights(:, w) * s(:, 2) + slope(:, w) * n(:, 2) - zonal(:, w) * e(:, 1))]
      end do
    end do
  end do
end subroutine

subroutine qtend(humidity, source, east, north)
  use by_latitude
  implicit none
  real :: humidity(2, NESP / 2, NLEV)
  real, dimension(2, NLON / 2, NLAT, NLEV) :: source, east, north
  call fill_tables
  call tendency(humidity, plain, source, east, north)
end subroutine

subroutine mktend(divergence, temperature, vorticity, heating, fu, fv, kinetic, ut, vt)
  use by_latitude
  implicit none
  real, dimension(2, NESP / 2, NLEV) :: divergence, temperature, vorticity
  real, dimension(2, NLON / 2, NLAT, NLEV) :: heating, fu, fv, kinetic, ut, vt
  real, parameter :: nothing(NLAT, NCSP) = 0
  call fill_tables
  call tendency(temperature, plain, heating, ut, vt)
  call tendency(divergence, -energy, kinetic, fu, fv)
  divergence = -divergence
  call tendency(vorticity, nothing, fu, -fv, fu)
end subroutine
