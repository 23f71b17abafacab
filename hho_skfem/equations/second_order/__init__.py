"""What all equations in values and first derivatives share. Each gives only its `Terms`."""
