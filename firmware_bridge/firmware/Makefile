# `make` builds firmware.elf, and `make run` starts it under QEMU. For a real board, set PORT, LINK and CPU.
PORT ?= port_mps2.c
LINK ?= mps2.ld
CPU ?= -mcpu=cortex-m4 -mthumb -mfloat-abi=soft
CROSS ?= arm-none-eabi-
# The core is fitted to the bundle. Leave FIT empty for one that runs any.
FIT ?= -include bundle.h
STACK ?= $(shell sed -n 's/^.define BUNDLE_STACK_BYTES \([0-9]*\).*/\1/p' bundle.h)

FLAGS := $(CPU) -std=c99 -Os -fno-strict-aliasing -ffunction-sections -fdata-sections -Icore \
         -Wall -Wextra -Wshadow -Wconversion $(FIT) $(CFLAGS)
CORE := $(patsubst %.c,%.o,$(wildcard core/*.c))
OBJECTS := $(CORE) $(patsubst %.c,%.o,main.c firmware.c frames.c readings.c storage.c bundle.c $(PORT))

firmware.elf: $(OBJECTS) $(LINK)
	$(CROSS)gcc $(CPU) -nostartfiles --specs=nano.specs -Wl,--gc-sections,--defsym=STACK_BYTES=$(STACK) -T $(LINK) \
	    $(OBJECTS) -o $@
	$(CROSS)size $@

%.o: %.c $(wildcard *.h core/*.h)
	$(CROSS)gcc $(FLAGS) -c $< -o $@

run: firmware.elf
	qemu-system-arm -M mps2-an386 -display none -monitor none -serial pty -kernel $<

clean:
	rm -f $(OBJECTS) firmware.elf

.PHONY: run clean
