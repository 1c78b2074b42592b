"""The named experiments of `arraysync simulate`, one module a paper."""
