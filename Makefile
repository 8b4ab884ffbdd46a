# run.py does the work, and `python run.py --help` describes each task.
PYTHON ?= python3
TASKS := demo test quick lint docs bench screenshots installs test-windows test-lowest

.PHONY: $(TASKS)

bench: ARGS += $(ONLY)

$(TASKS):
	$(PYTHON) run.py $@ $(ARGS)
