/* Runs classic BPF on frames from files, as the kernel does on live ones. */
#pragma once

#include "cursor.h"

typedef struct {
    uint16_t code;
    uint8_t if_true, if_false;
    uint32_t k;
} Instruction;

/* Safe on any program: its steps are limited, and whatever is out of bounds rejects the frame. */
bool bpf_accepts(const Instruction *program, size_t size, Cursor bytes, uint32_t length);
