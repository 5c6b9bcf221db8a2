"""A run's answer on one screen. `page` lays it out, and `scene` has what there is to show."""
