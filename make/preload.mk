# malloc and its family on any backend. Sanitizers bring a malloc of their own, so their variants
# have no such library. C++ exceptions unwind through it.

PRELOAD := $(LIBEXEC)/libpreload.so
PRELOAD_OBJECTS := $(call objects_of,$(call sources_in,allocators/preload))

$(PRELOAD_OBJECTS): OBJECT_FLAGS := -fasynchronous-unwind-tables -fsemantic-interposition

$(PRELOAD): $(PRELOAD_OBJECTS) $(LIBALLOCLAB)
	$(call announce,link)
	$(Q)$(LINK) -shared -Wl,-z,defs -Wl,-z,nodelete -Wl,--exclude-libs,ALL $^ -o $@

all: $(if $(filter release debug,$(VARIANT)),$(PRELOAD))
