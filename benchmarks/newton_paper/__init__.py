"""Tables 6.3 and 6.4 of Byrd, Curtis and Nocedal (2010), run again."""
