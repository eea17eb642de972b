"""The tag list: a CSV file that gives tags their names, and decides who has access."""

from readerd.core.arrivals.tag_list.file import check_tag_list
from readerd.core.arrivals.tag_list.tag_list import TagList, open_tag_list

__all__ = ["TagList", "check_tag_list", "open_tag_list"]
