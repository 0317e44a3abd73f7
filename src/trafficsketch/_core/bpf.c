#include "bpf.h"

enum { LOAD, LOAD_X, STORE, STORE_X, ARITHMETIC, JUMP, RETURN, TRANSFER };
enum { IMMEDIATE, ABSOLUTE, INDEXED, MEMORY, LENGTH, HEADER_SIZE };
enum { ADD, SUB, MUL, DIV, OR, AND, LEFT, RIGHT, NEGATE, MODULO, XOR };
enum { ALWAYS, EQUAL, GREATER, AT_LEAST, ANY_BIT };
enum { OPERAND_IS_X = 0x08, RETURNS_A = 0x10, X_TO_A = 0x80, MEMORY_WORDS = 16 };

/* Only `protochain` loops, once for each header of a packet. */
enum { MAX_LOOP_STEPS = 4096 };

typedef struct {
    uint32_t a, x, memory[MEMORY_WORDS];
    Cursor bytes;
    uint32_t length;
} Machine;

static bool load(const Machine *machine, Instruction instruction, uint32_t *value) {
    unsigned mode = instruction.code >> 5 & 7;
    if (mode == IMMEDIATE || mode == MEMORY || mode == LENGTH) {
        *value = mode == IMMEDIATE ? instruction.k
                 : mode == MEMORY  ? machine->memory[instruction.k % MEMORY_WORDS]
                                   : machine->length;
        return true;
    }
    size_t size = 4 >> (instruction.code >> 3 & 3);
    size_t offset = (size_t)instruction.k + (mode == INDEXED ? machine->x : 0);
    const uint8_t *bytes = size ? peek_at(machine->bytes, offset, size) : NULL;
    if (!bytes)
        return false;
    *value = size == 4 ? be32(bytes) : size == 2 ? be16(bytes) : *bytes;
    if (mode == HEADER_SIZE)
        *value = (*value & 0x0F) * 4;
    return true;
}

static uint32_t calculate(unsigned operation, uint32_t a, uint32_t operand) {
    switch (operation) {
    case ADD:
        return a + operand;
    case SUB:
        return a - operand;
    case MUL:
        return a * operand;
    case DIV:
        return a / operand;
    case MODULO:
        return a % operand;
    case OR:
        return a | operand;
    case AND:
        return a & operand;
    case XOR:
        return a ^ operand;
    case LEFT:
        return operand < 32 ? a << operand : 0;
    case RIGHT:
        return operand < 32 ? a >> operand : 0;
    default:
        return -a;
    }
}

static uint32_t jump(Instruction instruction, unsigned test, uint32_t a, uint32_t operand) {
    if (test == ALWAYS)
        return instruction.k;
    bool holds = test == EQUAL      ? a == operand
                 : test == GREATER  ? a > operand
                 : test == AT_LEAST ? a >= operand
                                    : (a & operand) != 0;
    return holds ? instruction.if_true : instruction.if_false;
}

bool bpf_accepts(const Instruction *program, size_t size, Cursor bytes, uint32_t length) {
    Machine machine = {.bytes = bytes, .length = length};
    for (size_t at = 0, steps = 0; at < size && steps < size + MAX_LOOP_STEPS; at++, steps++) {
        Instruction instruction = program[at];
        unsigned class = instruction.code & 7, operation = instruction.code >> 4 & 15;
        uint32_t operand = instruction.code & OPERAND_IS_X ? machine.x : instruction.k;
        switch (class) {
        case LOAD:
        case LOAD_X:
            if (!load(&machine, instruction, class == LOAD ? &machine.a : &machine.x))
                return false;
            break;
        case STORE:
        case STORE_X:
            machine.memory[instruction.k % MEMORY_WORDS] = class == STORE ? machine.a : machine.x;
            break;
        case ARITHMETIC:
            if ((operation == DIV || operation == MODULO) && !operand)
                return false;
            machine.a = calculate(operation, machine.a, operand);
            break;
        case JUMP:
            at += (size_t)(int32_t)jump(instruction, operation, machine.a, operand);
            break;
        case RETURN:
            return instruction.code & RETURNS_A ? machine.a : instruction.k;
        case TRANSFER:
            if (instruction.code & X_TO_A)
                machine.a = machine.x;
            else
                machine.x = machine.a;
        }
    }
    return false;
}
