/* The two hash functions behind every sketch. docs/format.md specifies them. */
#pragma once

#include <stdint.h>

typedef unsigned __int128 uint128;

typedef struct {
    uint64_t a, b, c;
} RowKey;

/* Pair-multiply-shift: pairwise independent over all 64-bit items, in one multiplication. */
static inline uint32_t column_of(RowKey key, uint64_t item, uint32_t width) {
    uint64_t hash = ((key.a + (item >> 32)) * (key.b + (uint32_t)item) + key.c) >> 32;
    return (uint32_t)(hash * width >> 32);
}

/* Three 128-bit numbers, each with its low half first. */
typedef struct {
    uint64_t a[2], b[2], c[2];
} FoldKey;

static inline uint128 widen(const uint64_t halves[2]) {
    return (uint128)halves[1] << 64 | halves[0];
}

/* Two words into one item. Different inputs collide with probability 2^-64. */
static inline uint64_t fold(const FoldKey *key, uint64_t x, uint64_t y) {
    return (uint64_t)((widen(key->a) * x + widen(key->b) * y + widen(key->c)) >> 64);
}
