/* The inner loops of packed snapshots; see packed.py. The type REAL and a tile's sides NZ, NY, NX come first.
 *
 * A tile is written as the number of its coefficients that are not zero. If there are any, its rounding step
 * follows, and then for each of them, by rising wavenumber: the zeros before it, its size and its sign. */

#include <stdint.h>

#define ROWS (NZ * NY)
#define CELLS (ROWS * NX)
#define EACH(index, count) _Pragma("GCC unroll 16") for (int index = 0; index < (count); index++)
#define LANES(index, count) _Pragma("omp simd") for (int index = 0; index < (count); index++)
#define INLINE static inline __attribute__((always_inline))
#define ALIGNED __attribute__((aligned(64)))

/* Small coefficients outnumber large ones, so rounding down a little more often saves more than it loses. The
 * sizes that round to n then have their mean just above n. */
#define ROUNDING 0.35f
#define CENTROID 0.05f
#define FINEST 0x1p-22f /* step, as a share of the tile's norm: it keeps every size within 24 bits */
#define STEP_SHIFT 21   /* a step is the exponent of a float and two bits of its fraction */
#define STEP_BITS (31 - STEP_SHIFT)

/* Streams of bits. They go through little-endian words, so they touch up to 8 bytes beyond their end. */

typedef struct { uint8_t *at; uint64_t word; int used; } Writer;
typedef struct { const uint8_t *bytes; uint64_t position; } Reader;

INLINE void put(Writer *out, uint64_t bits, int count)
{
  out->word |= bits << out->used;
  out->used += count;
  __builtin_memcpy(out->at, &out->word, 8);
  out->at += out->used >> 3;
  out->word >>= out->used & ~7;
  out->used &= 7;
}

INLINE uint64_t peek(const Reader *in)
{
  uint64_t word;
  __builtin_memcpy(&word, in->bytes + (in->position >> 3), 8);
  return word >> (in->position & 7);
}

/* The Exp-Golomb code of a number from 1 on: n zeros, a one, and the n bits below the number's highest.
 * Then come `extra` plain bits, which are the lowest of `value`. */
INLINE void put_number(Writer *out, uint32_t value, int extra)
{
  int bits = 31 - __builtin_clz(value), zeros = bits - extra;
  put(out, (uint64_t)((value ^ 1u << bits) << 1 | 1) << zeros, zeros + 1 + bits);
}

INLINE uint32_t get_number(Reader *in, int extra)
{
  uint64_t word = peek(in);
  int zeros = __builtin_ctzll(word), bits = zeros + extra;
  in->position += zeros + 1 + bits;
  return 1u << bits | (word >> (zeros + 1) & ((1u << bits) - 1));
}

/* Cosine transforms. Row k of `cosines` is wave k, which is symmetric for even k and antisymmetric for odd k.
 * That halves the work across the rows of a tile: n values that lie `apart`, in each of NX lanes. */

INLINE void transform(REAL *restrict out, const REAL *restrict in, const int n, const int apart,
                      const REAL *restrict cosines)
{
  LANES(x, NX) EACH(k, n) {
    REAL sum = 0;
    EACH(i, n / 2) {
      REAL near = in[i * apart + x], far = in[(n - 1 - i) * apart + x];
      sum += cosines[k * n + i] * (k % 2 ? near - far : near + far);
    }
    out[k * apart + x] = sum;
  }
}

INLINE void transform_back(REAL *restrict out, const long out_apart, const REAL *restrict in, const int n,
                           const int apart, const REAL *restrict cosines)
{
  LANES(x, NX) EACH(i, n / 2) {
    REAL even = 0, odd = 0;
    EACH(k, n / 2) {
      even += cosines[2 * k * n + i] * in[2 * k * apart + x];
      odd += cosines[(2 * k + 1) * n + i] * in[(2 * k + 1) * apart + x];
    }
    out[i * out_apart + x] = even + odd;
    out[(n - 1 - i) * out_apart + x] = even - odd;
  }
}

/* Where the matrices lie in the one array of cosines. */
#define ALONG_Z 0
#define ALONG_Y (ALONG_Z + NZ * NZ)
#define ALONG_X (ALONG_Y + NY * NY)
#define ALONG_X_TRANSPOSED (ALONG_X + NX * NX)

/* Round the coefficients of `tile`, which is overwritten. Each is left as twice its size, plus 1 if negative. */
static void round_tile(uint32_t *restrict rounded, REAL *restrict tile, REAL step, const REAL *restrict cosines)
{
  REAL other[CELLS] ALIGNED, scale = 1 / step;
  for (int y = 0; y < NY; y++) transform(other + y * NX, tile + y * NX, NZ, NY * NX, cosines + ALONG_Z);
  if (NY > 1)
    for (int z = 0; z < NZ; z++) transform(tile + z * NY * NX, other + z * NY * NX, NY, NX, cosines + ALONG_Y);
  const REAL *rows = NY > 1 ? tile : other;
  for (int row = 0; row < ROWS; row++) LANES(k, NX) {
    REAL sum = 0;
    EACH(x, NX) sum += rows[row * NX + x] * cosines[ALONG_X_TRANSPOSED + x * NX + k];
    rounded[row * NX + k] = 2 * (int)((sum < 0 ? -sum : sum) * scale + ROUNDING) + (sum < 0);
  }
}

/* `order` lists a tile's coefficients by rising wavenumber, and then gives the place of each in that list. */
INLINE void write_tile(Writer *out, const uint32_t *rounded, uint32_t step_code, const int *order)
{
  int end = 0, count = 0, places[CELLS];
  _Pragma("omp simd reduction(max:end)") for (int k = 0; k < CELLS; k++) {
    int after = (order[CELLS + k] + 1) & -(rounded[k] > 1);
    end = after > end ? after : end;
  }
  for (int place = 0; place < end; place++) {
    places[count] = place;
    count += rounded[order[place]] > 1;
  }
  put_number(out, count + 1, 0);
  if (count) put(out, step_code, STEP_BITS);
  for (int k = 0, before = -1; k < count; before = places[k++]) {
    put_number(out, places[k] - before, 0);
    put_number(out, rounded[order[places[k]]], 1);
  }
}

typedef union { float value; uint32_t bits; } Step;

/* Move a tile out of its band, where it leaves zeros. Return its sum of squares. */
INLINE REAL take_tile(REAL *restrict tile, REAL *restrict band, long width)
{
  REAL squares[NX] = {0}, total = 0;
  for (int first = 0; first < ROWS; first += 8) LANES(x, NX) EACH(k, 8) {
    REAL value = tile[(first + k) * NX + x] = band[(first + k) * width + x];
    band[(first + k) * width + x] = 0;
    squares[x] += value * value;
  }
  for (int x = 0; x < NX; x++) total += squares[x];
  return total;
}

/* Append one quantity in a band to the `*used` bytes of `bytes`. For each of its tiles, note the mean square
 * in `latest`, and raise the `peaks` to that. `level` is the mean square of the whole snapshot. */
static void pack_band(uint8_t *bytes, int64_t *used, REAL *band, long width, int tiles, float *latest,
                      float *peaks, const double *level, double tol, const REAL *cosines, const int *order)
{
  Writer out = {bytes + *used, 0, 0};
  for (int t = 0; t < tiles; t++) {
    REAL tile[CELLS] ALIGNED, squares = take_tile(tile, band + t * NX, width);
    latest[t] = squares / CELLS;
    peaks[t] = latest[t] > peaks[t] ? latest[t] : peaks[t];
    if (!(latest[t] > 0 && peaks[t] < 1e30f)) { /* A field that has blown up is refused by its traces. */
      put_number(&out, 1, 0);
      continue;
    }
    /* The level is that of the snapshot before, so at the wave's onset it may be far too low. */
    double now = *level > 1e-6 * latest[t] ? *level : 1e-6 * latest[t];
    double peak = peaks[t] > 1e-3 * now ? peaks[t] : 1e-3 * now, norm = __builtin_sqrt(squares);
    double wanted = tol * __builtin_sqrt(__builtin_sqrt(peak * now));
    if (norm < (1 - ROUNDING) * wanted) { /* No coefficient can exceed the norm. */
      put_number(&out, 1, 0);
      continue;
    }
    Step step = {wanted > FINEST * norm ? wanted : FINEST * norm};
    uint32_t step_code = (step.bits + (1 << (STEP_SHIFT - 1))) >> STEP_SHIFT, rounded[CELLS] ALIGNED;
    step.bits = step_code << STEP_SHIFT;
    round_tile(rounded, tile, step.value, cosines);
    write_tile(&out, rounded, step_code, order);
  }
  *used = out.at - bytes + (out.used > 0);
}

/* Fill a band with one quantity, from `*start` on in `bytes`. */
static void unpack_band(const uint8_t *bytes, const int64_t *start, REAL *band, long width, int tiles,
                        const REAL *restrict cosines, const int *order)
{
  Reader in = {bytes + *start, 0};
  for (; tiles--; band += NX) {
    int count = get_number(&in, 0) - 1;
    if (!count) {
      for (int row = 0; row < ROWS; row++) LANES(x, NX) band[row * width + x] = 0;
      continue;
    }
    Step step = {.bits = (peek(&in) & ((1 << STEP_BITS) - 1)) << STEP_SHIFT};
    in.position += STEP_BITS;
    const REAL signed_step[2] = {step.value, -step.value};
    /* Few coefficients are left, so the transform along x is a sum of their waves. */
    REAL tile[CELLS] ALIGNED, other[CELLS] ALIGNED;
    for (int row = 0; row < ROWS; row += 8) LANES(x, NX) EACH(k, 8) tile[(row + k) * NX + x] = 0;
    for (int place = -1; count--;) {
      unsigned at = order[place += get_number(&in, 0)], rounded = get_number(&in, 1);
      REAL value = ((int)(rounded / 2) + CENTROID) * signed_step[rounded % 2], *row = tile + at / NX * NX;
      const REAL *wave = cosines + ALONG_X + at % NX * NX;
      LANES(x, NX) row[x] += value * wave[x];
    }
    if (NY > 1)
      for (int z = 0; z < NZ; z++)
        transform_back(other + z * NY * NX, NX, tile + z * NY * NX, NY, NX, cosines + ALONG_Y);
    for (int y = 0; y < NY; y++)
      transform_back(band + y * width, NY * width, (NY > 1 ? other : tile) + y * NX, NZ, NY * NX,
                     cosines + ALONG_Z);
  }
}

/* Set `levels[0]` to the mean square of the `latest` snapshot over the tiles that the wave has reached.
 * `levels[1]` is the highest of those so far. A wavefield that has died away is not followed below 1e-4 of it. */
static void measure_level(double *levels, const float *latest, const float *peaks, int tiles)
{
  float highest = 0, total = 0;
  int reached = 0;
  _Pragma("omp simd reduction(max:highest) reduction(+:total)") for (int t = 0; t < tiles; t++) {
    highest = peaks[t] > highest ? peaks[t] : highest;
    total += latest[t];
  }
  for (int t = 0; t < tiles; t++) reached += peaks[t] > 1e-8f * highest;
  double now = reached ? (double)total / reached : 0;
  levels[1] = now > levels[1] ? now : levels[1];
  levels[0] = now > 1e-4 * levels[1] ? now : 1e-4 * levels[1];
}
