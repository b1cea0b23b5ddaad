# The worker gets none of HARNESS_LIBS: they would bring their own allocations and pages.

$(LIBEXEC)/worker: $(BUILD)/obj/harness/worker/main.o $(LIBWORKLOADS) $(LIBALLOCLAB)
	$(call announce,link)
	$(Q)$(LINK) $^ -lm -o $@

all: $(LIBEXEC)/worker
