package bench

import "time"

// Report is the outcome of Run. Its JSON form is that of pmlock bench --json.
type Report struct {
	Machine  string            `json:"machine"`
	Rounds   int               `json:"rounds"`
	Duration time.Duration     `json:"duration_ns"`
	Results  []Result          `json:"results"`
	Probes   map[string]Spread `json:"probes"`
	Skipped  map[string]string `json:"skipped"` // why a lock or probe is absent
}

// Trial is one lock under one load.
type Trial struct {
	Lock      string        `json:"lock"`
	Processes int           `json:"processes"`
	Section   time.Duration `json:"section_ns"`
}

// Result is what a trial measured.
type Result struct {
	Trial
	Throughput Spread `json:"passages_per_second"`
	P50        Spread `json:"p50_wait_ns"`
	P99        Spread `json:"p99_wait_ns"`
	Worst      Spread `json:"worst_wait_ns"`
	LeastShare Spread `json:"least_share"` // 1 is an equal share
	Cores      Spread `json:"cpu_cores"`
}

// Spread describes one figure over all rounds.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// Groups splits the results into runs that differ only in their lock.
func (r *Report) Groups() (groups [][]Result) {
	for i, result := range r.Results {
		if i == 0 || result.conditions() != r.Results[i-1].conditions() {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], result)
	}
	return groups
}
