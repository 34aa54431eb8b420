package ordered

import (
	"cmp"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
)

func TestBufferGivesUpTheLeastFirst(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		b, limit := Buffer[int]{Less: cmp.Less[int]}, rapid.IntRange(0, 4*reach).Draw(t, "limit")
		var want []int
		for i, delay := range rapid.SliceOfN(rapid.IntRange(0, 3*reach), 300, 600).Draw(t, "delays") {
			b.Push(i - delay)
			want = append(want, i-delay)
			if b.Len() > limit {
				slices.Sort(want)
				if least, popped := b.Least(), b.Pop(); least != want[0] || popped != want[0] {
					t.Fatalf("the least is %d, and %d was popped; want %d", least, popped, want[0])
				}
				want = want[1:]
			}
		}
		slices.Sort(want)
		if got := slices.Sorted(slices.Values(b.All())); !slices.Equal(got, want) {
			t.Fatalf("it holds %v, want %v", got, want)
		}
	})
}
