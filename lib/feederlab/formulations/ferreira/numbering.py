"""Where to find the thesis's numbered equations that are not declared in this package."""

CITES = {
    "generator_limits": "143, 144",
    "fixed_switches": "152, 157, 172",
    "one_parent": "153, 154, 158, 159, 162, 166, 169, 173, 175, 179, 187, 190, 193",
    "needs_supply": "174, 178, 186",
}

ABSENT = {
    "1-40": "Chapter 2's nonlinear problem, which chapter 4 reformulates",
    "41-66": "Chapter 3's general techniques, which are `switched`, `Lattice` and `mccormick`",
    "75, 76, 98, 99": "A generator's current, substituted into (67) and (68) from `enveloped`",
    "77, 116": "Interpolated functions of the voltage, substituted from `Interpolation`",
    "108, 109, 114, 115, 121, 122": "The loads' currents, substituted into (67) and (68)",
    "150, 151": "Currents that are zero, and so are left out of (67) and (68)",
    "155, 156, 170, 171, 194, 195": "A source has no parent, so no arc into it has a binary",
    "165": "A load and a generator that go with their bus share its binary",
    "182-185": "They serve (186), which is here (174) and (178) together",
    "196-198, 226-228": "Terms of the objective of `optimal_power_flow` and its applications",
    "199, 204, 214": "The cost of imports: the study's prices times `supply`",
    "215": "The losses with every load at 1 pu, for which the more accurate (225) stands",
    "219, 220": 'The square μ, substituted with `v_squared="taylor"` and with `"sos2"`',
    "225": "The losses, which are the expression `loss`",
    "229-232": "The range of a voltage's parts, in `Domain.box`",
    "233-237": "Constants of (71) to (74), in `current_bound` and `mismatch_range`",
    "238-303": "The loads' disjunctive constants and their derivation, in `Domain.currents`",
    "304-320": "The same for generators, in `Domain.generator_currents`",
    "321-336": "Constants of (221) to (224): the ends of the ranges of |V| and μ",
    "337, 338": "The voltage's evaluation points, in `Domain.points`",
    "339, 340": "The current's evaluation points, as many as `current_points`",
    "341-345": "The range and evaluation points of imports, in `Imports`",
    "346-351": "The range of ξ and ζ, in `Domain.inverse_box`",
    "352-356": "The objectives of chapter 5's case studies, which are the studies' own",
    "357-360, 384-387, 404-409": "Steps of the derivation of Appendix B",
    "361-367, 370-376, 379-383, 388-399, 410-421, 426-435": (
        'Appendix B, whose equations come with `approximation="staircase"`'
    ),
    "368, 369, 377, 378": "Appendix B's disjunctive constants, in `Steps.product`",
    "436, 437, 450, 451": "The exact currents that Appendix C interpolates",
    "438, 452": 'Those currents interpolated, substituted with `generator_currents="piecewise"`',
}
