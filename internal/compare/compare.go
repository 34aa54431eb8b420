// Package compare runs variants side by side, on shared random numbers and
// starts, and reduces their runs to a table.
package compare
