# The library that `alloclab record` preloads. It goes into other people's programs, so no variant
# gives it a sanitizer, and it has objects of its own. C++ exceptions unwind through it.

RECORDER := $(LIBEXEC)/librecorder.so
RECORDER_SOURCES := $(call sources_in,workloads/trace/recorder) \
                    workloads/trace/record_channel.c workloads/trace/preload_obstacle.c
RECORDER_OBJECTS := $(patsubst %.c,$(BUILD)/obj/recorder/%.o,$(RECORDER_SOURCES))

$(RECORDER) $(RECORDER_OBJECTS): VARIANT_FLAGS := -fasynchronous-unwind-tables

$(RECORDER_OBJECTS): $(BUILD)/obj/recorder/%.o: %.c make/base/compiler.mk
	@mkdir -p $(@D)
	$(Q)$(COMPILE) -fno-builtin -fsemantic-interposition -MMD -MP -c $< -o $@

$(RECORDER): $(RECORDER_OBJECTS)
	$(call announce,link)
	$(Q)$(LINK) -shared -Wl,-z,defs $^ -o $@

all: $(RECORDER)
