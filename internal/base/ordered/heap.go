package ordered

// The heaps here are plain slices with the least element first. container/heap
// would allocate for every job, since it passes elements as interfaces.

// SiftUp restores the order after an append.
func SiftUp[T any](h []T, less func(a, b T) bool) {
	for i := len(h) - 1; i > 0; {
		parent := (i - 1) / 2
		if !less(h[i], h[parent]) {
			return
		}
		h[i], h[parent] = h[parent], h[i]
		i = parent
	}
}

// SiftDown restores the order after the first element has changed.
func SiftDown[T any](h []T, less func(a, b T) bool) {
	for i := 0; ; {
		child := 2*i + 1
		if child+1 < len(h) && less(h[child+1], h[child]) {
			child++
		}
		if child >= len(h) || !less(h[child], h[i]) {
			return
		}
		h[i], h[child] = h[child], h[i]
		i = child
	}
}
