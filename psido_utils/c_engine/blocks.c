/* All blocks of a Haar ΨDONet, forward and backward, for the CPU. See calls.py.
 *
 * A block is  w <- S_gamma(w + alpha b - gain (K + L) w),  where K and L are filter banks. The
 * frequencies are those of spectral.py, but reached by an FFT on LANES columns at once: evaluating
 * a polynomial modulo x^n - c splits into x^(n/2) - sqrt(c) and x^(n/2) + sqrt(c), down a binary
 * tree whose leaves are the frequencies. Two leaves with one parent are aliases. Frequencies
 * with a common ancestor on the coarsest grid form a group, and on a group the bank is a small
 * sparse matrix.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A vector must fit a register: a wider one goes through memory, several times slower.
 * The tests set LANES, to try every width on any processor. */
#if defined(LANES)
#elif defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif

/* These interleave the first and the second halves of two vectors. */
#if LANES == 16
#define FIRST 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23
#define SECOND 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31
#elif LANES == 8
#define FIRST 0, 8, 1, 9, 2, 10, 3, 11
#define SECOND 4, 12, 5, 13, 6, 14, 7, 15
#else
#define FIRST 0, 4, 1, 5
#define SECOND 2, 6, 3, 7
#endif

#define AHEAD 8 /* groups to prefetch */
#define TOGETHER 4 /* images that share each load of a filter */
#define MAX_BANDS 19
#define FOR(i, count) for (long i = 0; i < (count); i++)
#define INLINE static inline __attribute__((always_inline))

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef struct { vec re, im; } cvec;
typedef struct { float re, im; } root;

typedef struct {
    int size, levels, sets, repeats, images, width; /* width: of the learned taps, 32 divides it */
    const float *fixed; /* [target, source, size, size] */
    const float *taps;  /* [set, target, source, width, width] */
    const float *alpha, *gain, *gamma; /* [set] */
    const float *b;                    /* [image, subbands one after another] */
} network;

typedef struct {
    int bands, coarsest, groups, slots, pitch, step, entries;
    int side[MAX_BANDS], first_value[MAX_BANDS], first_slot[MAX_BANDS];
    int first_entry[MAX_BANDS][MAX_BANDS];
    int *identity, *row_start, *column, *place; /* the sparse matrix, by rows */
    root *roots;
    cvec *line, *plane, *fixed, *filters, *spectra;
    float *scratch;
} plan;

INLINE int max(int a, int b) { return a > b ? a : b; }
INLINE int min(int a, int b) { return a < b ? a : b; }

/* The work is bound by memory, and the processor cannot guess a stride of one group. */
INLINE void fetch(const cvec *x) { __builtin_prefetch(&x->re), __builtin_prefetch(&x->im); }

INLINE void butterfly(cvec *a, cvec *b, root w, int adjoint) {
    cvec x = *a, y = *b;
    if (adjoint) {
        vec re = x.re - y.re, im = x.im - y.im;
        *a = (cvec){x.re + y.re, x.im + y.im};
        *b = (cvec){re * w.re + im * w.im, im * w.re - re * w.im};
    } else {
        *a = (cvec){x.re + y.re * w.re - y.im * w.im, x.im + y.im * w.re + y.re * w.im};
        *b = (cvec){2 * x.re - a->re, 2 * x.im - a->im};
    }
}

/* Two levels of the tree at once (or the last one alone), for all parts of this length. */
INLINE void fft_pass(cvec *a, int n, int length, int node, const root *roots, int adjoint) {
    int q = length / 4, parts = n / length;
    FOR(part, parts) {
        cvec *x = a + part * length;
        long h = node * parts + part;
        if (length == 2) { butterfly(x, x + 1, roots[2 * h], adjoint); continue; }
        root w = roots[2 * h], left = roots[4 * h], right = roots[4 * h + 2];
        FOR(k, q) {
            cvec x0 = x[k], x1 = x[k + q], x2 = x[k + 2 * q], x3 = x[k + 3 * q];
            if (!adjoint) { butterfly(&x0, &x2, w, 0); butterfly(&x1, &x3, w, 0); }
            butterfly(&x0, &x1, left, adjoint);
            butterfly(&x2, &x3, right, adjoint);
            if (adjoint) { butterfly(&x0, &x2, w, 1); butterfly(&x1, &x3, w, 1); }
            x[k] = x0, x[k + q] = x1, x[k + 2 * q] = x2, x[k + 3 * q] = x3;
        }
    }
}

/* Node 2 of the tree is x^n - i, and node 3 is x^n + i. */
static void fft(cvec *a, int n, int node, const root *roots) {
    for (int length = n; length > 1; length /= 4) fft_pass(a, n, length, node, roots, 0);
}

static void fft_adjoint(cvec *a, int n, int node, const root *roots) {
    for (int length = __builtin_ctz(n) % 2 ? 2 : 4; length <= n; length *= 4)
        fft_pass(a, n, length, node, roots, 1);
}

/* Transpose LANES x LANES complex numbers, by perfect shuffles. */
INLINE void transpose(const cvec *from, int from_step, cvec *to, int to_step) {
    FOR(part, 2) {
        vec x[LANES], y[LANES];
#pragma GCC unroll 16
        FOR(k, LANES) x[k] = ((const vec *)(from + k * from_step))[part];
#pragma GCC unroll 4
        FOR(round, __builtin_ctz(LANES)) {
#pragma GCC unroll 8
            FOR(k, LANES / 2) {
                y[2 * k] = __builtin_shufflevector(x[k], x[k + LANES / 2], FIRST);
                y[2 * k + 1] = __builtin_shufflevector(x[k], x[k + LANES / 2], SECOND);
            }
#pragma GCC unroll 16
            FOR(k, LANES) x[k] = y[k];
        }
#pragma GCC unroll 16
        FOR(k, LANES) ((vec *)(to + k * to_step))[part] = x[k];
    }
}

/* A square of samples with position zero at `origin`, on the grid of side n, and where in each
 * group its spectrum is kept. */
typedef struct { float *values; int width, origin, n; const int *place; long pitch; } square;

#define ROW(s, row, column) (*(vec *)(s.values + (row + s.origin) * s.width + column + s.origin))

/* spectrum = base + scale * transform(s); base may be null. */
static void analyse(const plan *p, square s, float scale, const cvec *base, cvec *spectrum) {
    const int n = s.n, r = n / p->coarsest, low = max(-s.origin, -n);
    const int high = min(s.width - s.origin, n);
    const vec zero = {0};
    cvec *line = p->line;
    for (int column = low; column < high; column += LANES) {
        FOR(k, n) {
            line[k] = (cvec){zero, zero};
            if (k < high) line[k].re = scale * ROW(s, k, column);
            if (k - n >= low) line[k].im = -scale * ROW(s, k - n, column);
        }
        fft(line, n, 2, p->roots);
        FOR(v, n / LANES)
            transpose(line + v / r * LANES * r + v % r, r, p->plane + v * 2 * n + n + column, 1);
    }
    FOR(v, n / LANES) {
        const cvec *columns = p->plane + v * 2 * n + n;
        FOR(k, n) {
            cvec x = k < high ? columns[k] : (cvec){zero, zero};
            cvec y = k - n >= low ? columns[k - n] : (cvec){zero, zero};
            line[k] = (cvec){x.re + y.im, x.im - y.re};
            line[n + k] = (cvec){x.re - y.im, x.im + y.re};
        }
        fft(line, n, 2, p->roots);
        fft(line + n, n, 3, p->roots);
        const int *place = s.place + v % r * r;
        long group = v / r * 2 * p->coarsest;
        FOR(j, 2 * p->coarsest) FOR(alias, r) {
            long at = (group + j) * s.pitch + place[alias];
            cvec x = line[j * r + alias];
            fetch(spectrum + at + AHEAD * s.pitch);
            if (base) fetch(base + at + AHEAD * s.pitch);
            spectrum[at] = base ? (cvec){x.re + base[at].re, x.im + base[at].im} : x;
        }
    }
}

/* s = scale * the adjoint of that transform. */
static void synthesise(const plan *p, square s, float scale, const cvec *spectrum) {
    const int n = s.n, r = n / p->coarsest, low = max(-s.origin, -n);
    const int high = min(s.width - s.origin, n);
    cvec *line = p->line;
    FOR(v, n / LANES) {
        const int *place = s.place + v % r * r;
        long group = v / r * 2 * p->coarsest;
        FOR(j, 2 * p->coarsest) FOR(alias, r) {
            const cvec *x = spectrum + (group + j) * s.pitch + place[alias];
            fetch(x + AHEAD * s.pitch);
            line[j * r + alias] = *x;
        }
        fft_adjoint(line, n, 2, p->roots);
        fft_adjoint(line + n, n, 3, p->roots);
        cvec *columns = p->plane + v * 2 * n + n;
        FOR(k, n) {
            cvec x = line[k], y = line[n + k];
            if (k < high) columns[k] = (cvec){x.re + y.re, x.im + y.im};
            if (k - n >= low) columns[k - n] = (cvec){y.im - x.im, x.re - y.re};
        }
    }
    for (int column = low; column < high; column += LANES) {
        FOR(v, n / LANES)
            transpose(p->plane + v * 2 * n + n + column, 1, line + v / r * LANES * r + v % r, r);
        fft_adjoint(line, n, 2, p->roots);
        FOR(k, n) {
            if (k < high) ROW(s, k, column) = scale * line[k].re;
            if (k - n >= low) ROW(s, k - n, column) = -scale * line[k].im;
        }
    }
}

static square subband(const plan *p, const float *image, int band) {
    int n = p->side[band];
    const int *place = p->identity + p->first_slot[band];
    return (square){(float *)image + p->first_value[band], n, 0, n, place, p->pitch};
}

static square filter(const plan *p, const float *taps, int width, int target, int source) {
    float *values = (float *)taps + (long)(target * p->bands + source) * width * width;
    const int *place = p->place + p->first_entry[target][source];
    return (square){values, width, width / 2, p->side[max(target, source)], place, p->entries};
}

static cvec *spectrum_of(const plan *p, long image) {
    return p->spectra + image * p->step;
}

static void analyse_image(const plan *p, const float *image, long to) {
    FOR(band, p->bands) analyse(p, subband(p, image, band), 1, NULL, spectrum_of(p, to));
}

static void synthesise_image(const plan *p, long from, float *image) {
    FOR(band, p->bands) synthesise(p, subband(p, image, band), 1, spectrum_of(p, from));
}

static void analyse_bank(const plan *p, const float *taps, int width, const cvec *base, cvec *to) {
    FOR(target, p->bands) FOR(source, p->bands) {
        square s = filter(p, taps, width, target, source);
        analyse(p, s, 0.5f / (s.n * s.n), base, to);
    }
}

INLINE void accumulate(cvec *sum, cvec a, cvec b) {
    sum->re += a.re * b.re - a.im * b.im, sum->im += a.re * b.im + a.im * b.re;
}

/* One group of `count` images, which share each load of a filter's entry. */
INLINE void mix_group(const plan *p, const cvec *h, const cvec *x, cvec *y, int count, float sign) {
    const long step = p->step, slots = p->slots;
    cvec *line = p->line;
    FOR(row, slots) {
        cvec sum[TOGETHER] = {0};
        FOR(k, count) fetch(x + k * step + p->pitch + row);
        for (int e = p->row_start[row], end = p->row_start[row + 1]; e < end; e++) {
            const cvec entry = {h[e].re, sign * h[e].im}, *column = x + p->column[e];
            fetch(h + e + 16);
            FOR(k, count) accumulate(sum + k, entry, column[k * step]);
        }
        FOR(k, count) line[k * slots + row] = sum[k];
    }
    FOR(k, count) FOR(row, slots) y[k * step + row] = line[k * slots + row];
}

/* Multiply the spectra of `images` images by the filters, or by their conjugates (sign -1). */
static void mix(const plan *p, long from, long to, int images, float sign) {
    FOR(group, p->groups) for (int image = 0; image < images;) {
        const cvec *h = p->filters + group * p->entries;
        const cvec *x = spectrum_of(p, from + image) + group * p->pitch;
        cvec *y = spectrum_of(p, to + image) + group * p->pitch;
        if (image + TOGETHER <= images) mix_group(p, h, x, y, TOGETHER, sign), image += TOGETHER;
        else mix_group(p, h, x, y, 1, sign), image++;
    }
}

/* Overwrite the (transposed) filters with their gradient: Σ target · conjugate of source. */
static void correlate(const plan *p, long targets, long sources, int terms) {
    const long step = p->step;
    FOR(group, p->groups) FOR(row, p->slots) {
        const cvec *x = spectrum_of(p, sources) + group * p->pitch + row;
        const cvec *g = spectrum_of(p, targets) + group * p->pitch;
        cvec *h = p->filters + group * p->entries;
        for (int e = p->row_start[row], end = p->row_start[row + 1]; e < end; e++) {
            cvec sum = {0};
            fetch(h + e + 16);
            FOR(term, terms) {
                const cvec conjugate = {x[term * step].re, -x[term * step].im};
                accumulate(&sum, g[term * step + p->column[e]], conjugate);
            }
            h[e] = sum;
        }
    }
}

/* The slot of subband `band` that alias `index` of a grid with r x r aliases falls on. */
static int slot(const plan *p, int band, int r, int index) {
    int own = p->side[band] / p->coarsest;
    return p->first_slot[band] + index / r * own / r * own + index % r * own / r;
}

static void *take(char **memory, size_t bytes) {
    void *start = *memory;
    *memory += (bytes + 63) / 64 * 64;
    return start;
}

/* Lay the plan out in `memory`, and return where it ends. With `measure`, write nothing there. */
static char *prepare(plan *p, const network *net, int backward, char *memory, int measure) {
    *p = (plan){.bands = 3 * net->levels + 1, .coarsest = net->size >> net->levels};
    int values = 0;
    FOR(band, p->bands) {
        int r = 1 << (band ? (band - 1) / 3 : 0);
        p->side[band] = r * p->coarsest, p->first_value[band] = values;
        p->first_slot[band] = p->slots, p->slots += r * r, values += p->side[band] * p->side[band];
    }
    FOR(target, p->bands) FOR(source, p->bands) {
        int r = p->side[max(target, source)] / p->coarsest;
        p->first_entry[target][source] = p->entries, p->entries += r * r;
    }
    p->groups = 2 * p->coarsest * p->coarsest / LANES;
    /* Odd strides keep the groups, and the images, from competing for the same cache lines. */
    p->pitch = p->slots + 1, p->step = p->groups * p->pitch + 3;
    size_t spectra = net->images * (backward ? 2 * net->repeats + 1 : 1);
    p->identity = take(&memory, p->slots * sizeof(int));
    p->row_start = take(&memory, (p->slots + 1) * sizeof(int));
    p->column = take(&memory, p->entries * sizeof(int));
    p->place = take(&memory, p->entries * sizeof(int));
    p->roots = take(&memory, 2 * net->size * sizeof(root));
    p->line = take(&memory, max(net->size, TOGETHER * p->slots) * sizeof(cvec));
    p->plane = take(&memory, values / 2 / LANES * sizeof(cvec));
    p->fixed = take(&memory, (size_t)p->groups * p->entries * sizeof(cvec));
    p->filters = take(&memory, (size_t)p->groups * p->entries * sizeof(cvec));
    p->spectra = take(&memory, spectra * p->step * sizeof(cvec));
    p->scratch = take(&memory, values * sizeof(float));
    if (measure) return memory;

    double angle[2 * net->size];
    for (int h = 1; h < 2 * net->size; h++) {
        angle[h] = (h > 1 ? angle[h / 2] / 2 : 0) + h % 2 * M_PI;
        p->roots[h] = (root){cos(angle[h]), sin(angle[h])};
    }
    int count = 0;
    FOR(row, p->slots) {
        p->identity[row] = row, p->row_start[row] = count;
        FOR(target, p->bands) FOR(source, p->bands) {
            int r = p->side[max(target, source)] / p->coarsest, own = backward ? source : target;
            if (row < p->first_slot[own] || row > slot(p, own, r, r * r - 1)) continue;
            FOR(index, r * r) if (slot(p, own, r, index) == row) {
                p->column[count] = slot(p, backward ? target : source, r, index);
                p->place[p->first_entry[target][source] + index] = count++;
            }
        }
    }
    p->row_start[p->slots] = count;
    analyse_bank(p, net->fixed, net->size, NULL, p->fixed);
    return memory;
}

/* The bytes of 64-byte-aligned memory that `forward` or `backward` needs. */
long workspace_bytes(const network *net, int backward) {
    plan p;
    char start[1];
    return prepare(&p, net, backward, start, 1) - start;
}

/* `iterates` is [image, kept, value], and starts at zero. Iterate k is written at k % kept. */
void forward(const network *net, char *memory, float *iterates, int kept) {
    plan p;
    prepare(&p, net, 0, memory, 0);
    const long values = net->size * net->size;
    const long bank = (long)p.bands * p.bands * net->width * net->width;
    FOR(block, net->sets * net->repeats) {
        const long set = block / net->repeats;
        const float alpha = net->alpha[set], gain = net->gain[set], gamma = net->gamma[set];
        if (block % net->repeats == 0)
            analyse_bank(&p, net->taps + set * bank, net->width, p.fixed, p.filters);
        FOR(image, net->images)
            analyse_image(&p, iterates + (image * kept + block % kept) * values, image);
        mix(&p, 0, 0, net->images, 1);
        FOR(image, net->images) {
            const float *w = iterates + (image * kept + block % kept) * values;
            const float *b = net->b + image * values;
            float *next = iterates + (image * kept + (block + 1) % kept) * values;
            synthesise_image(&p, image, p.scratch);
            FOR(i, values) {
                float z = w[i] + alpha * b[i] - gain * p.scratch[i];
                next[i] = fabsf(z) < gamma ? 0 : z - (z < 0 ? -gamma : gamma);
            }
        }
    }
}

/* Given all the iterates and the gradient by the last (which is overwritten), add up the
 * gradients by b and by [set, (alpha, gain, gamma)], and write the one by the taps. */
void backward(const network *net, char *memory, const float *iterates, float *by_last,
              float *by_bs, float *by_scalars, float *by_taps) {
    plan p;
    prepare(&p, net, 1, memory, 0);
    const long values = net->size * net->size, blocks = net->sets * net->repeats;
    const long bank = (long)p.bands * p.bands * net->width * net->width;
    const long terms = net->repeats * net->images;
    for (long block = blocks - 1; block >= 0; block--) {
        const long set = block / net->repeats, first = block % net->repeats * net->images;
        const float alpha = net->alpha[set], gain = net->gain[set], gamma = net->gamma[set];
        if (first + net->images == terms)
            analyse_bank(&p, net->taps + set * bank, net->width, p.fixed, p.filters);
        FOR(image, net->images) {
            const float *w = iterates + (image * (blocks + 1) + block) * values, *next = w + values;
            const float *b = net->b + image * values;
            float *restrict by_w = by_last + image * values, *restrict by_b = by_bs + image * values;
            float by_alpha = 0, by_gain = 0, by_gamma = 0;
            FOR(i, values) {
                float sign = next[i] < 0 ? -1 : 1;
                float by_z = by_w[i] * (float)((next[i] != 0) | (gamma <= 0));
                by_w[i] = by_z, by_b[i] += alpha * by_z;
                by_alpha += by_z * b[i], by_gamma -= by_z * sign;
                /* The bank's output was not kept, but the block's formula gives it back. */
                by_gain += by_z * (next[i] + sign * gamma - w[i] - alpha * b[i]);
            }
            by_scalars[3 * set] += by_alpha, by_scalars[3 * set + 2] += by_gamma;
            by_scalars[3 * set + 1] += gain ? by_gain / gain : 0;
            analyse_image(&p, w, terms + first + image);
            analyse_image(&p, by_w, first + image);
        }
        mix(&p, first, 2 * terms, net->images, -1);
        FOR(image, net->images) {
            synthesise_image(&p, 2 * terms + image, p.scratch);
            FOR(i, values) by_last[image * values + i] -= gain * p.scratch[i];
        }
        if (first > 0) continue;
        correlate(&p, 0, terms, terms);
        FOR(target, p.bands) FOR(source, p.bands) {
            square s = filter(&p, by_taps + set * bank, net->width, target, source);
            synthesise(&p, s, -0.5f * gain / (s.n * s.n), p.filters);
        }
    }
}
