* The small dataset on which the options are tried: 30 panels of 4 rows.
set seed 2026
set obs 120
generate id = ceil(_n / 4)
generate t = mod(_n - 1, 4) + 1
generate x = round(rnormal(), .01)
generate z = round(rnormal(), .01)
generate q = round(rnormal(), .01)
generate v = rnormal()
generate g = 1 + (runiform() > .2) + (runiform() > .5)
generate w = round(z + .5 * q + v, .01)
generate y = round(1 + x + .5 * w + .3 * g + sin(id) + .5 * v + rnormal(), .01)
generate d = .5 * x + z + .5 * v + rnormal() > 0
generate s = .6 + q + .4 * v + rnormal() > 0
generate o = 1 + (y > .5) + (y > 2.5)
generate c = floor(exp(.3 * y + .5 * rnormal()))
generate m = y if mod(_n, 7)
generate h = g if mod(_n, 9)
generate wt = 1 + mod(id, 3)
generate str5 name = word("ann bob carla", g)
drop v
label variable y "Outcome"
label variable x "Covariate"
label variable g "Group"
label define g 1 "low" 2 "middle of the whole long range" 3 "high"
label define yes 0 "no" 1 "yes"
label values g h g
label values d yes
