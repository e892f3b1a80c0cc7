/* The stack lies at the bottom of RAM, so that an overflow faults and corrupts nothing. */
MEMORY { FLASH (rx) : ORIGIN = 0, LENGTH = 4M   RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M }
ENTRY(reset)

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    /DISCARD/ : { *(.ARM.exidx*) }
    .stack (NOLOAD) : { . += STACK_BYTES; stack_top = .; } > RAM
    .data : { data_start = .; *(.data*) data_end = .; } > RAM AT > FLASH
    data_image = LOADADDR(.data);
    .bss (NOLOAD) : { bss_start = .; *(.bss*) bss_end = .; } > RAM
}
