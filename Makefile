chapter:
	@.venv/bin/python book/build.py $(CHAPTER)
.PHONY: chapter
