package config_test

import (
	"fmt"

	"github.com/thetad/thetad/config"
)

func ExampleParse() {
	text := []byte(`
[theta]
service = { min = 0.01, max = 0.95, start = 0.9 }

[objective]
cost = "1 / service"
`)
	c, err := config.Parse("mm1.toml", text, "theta.service.start=0.5")
	if err != nil {
		fmt.Println(err)
		return
	}
	theta, slope := c.Start(0), make([]float64, 1)
	cost := c.Optimizer.Cost(theta, slope)
	fmt.Println(c.Name, c.Names(), theta, cost, slope)

	_, err = config.Parse("mm1.toml", text, "theta.service.min=0")
	fmt.Println(err)
	// Output:
	// mm1 [service] [0.5] 2 [-4]
	// mm1.toml:6: objective.cost: 1 / service is not finite at service = 0: narrow the bounds, add a constraint, or change the formula
}
