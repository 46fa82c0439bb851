"""Maths answers against their golds. Each row is a gold, then answers, all model-labelled."""

import random
import re

import pytest

from bench.datasets.files import read_rows
from bench.reading.maths.answer import read_pair
from bench.scorers.maths import LONGEST, compare


def pairs(table):
    rows = [line.strip().split(" ¦ ") for line in table.strip().splitlines()]
    return [(answer, gold) for gold, *answers in rows for answer in answers]


SAME = {
    "case": r"""
        R-r ¦ -r+R ¦ R − r
        3R^2 ¦ 3R² ¦ 3*R*R
        \Delta - \delta ¦ -δ + Δ ¦ Delta - delta
        a_N + a_n ¦ a_{n} + a_{N}
        \vec{A} + \vec{a} ¦ \vec{a} + \vec{A}
        F(x) = 2X ¦ F(x) = X + X
        2Rr ¦ 2rR ¦ 2\mathrm{Rr}
        abc ¦ cab ¦ b \cdot c \cdot a
        4abc ¦ 4 bca
        \text{Monday} ¦ monday ¦ MONDAY ¦ \textbf{monday} ¦ Monday.
        Monday ¦ monday ¦ \text{MONDAY}
        \text{No solution} ¦ no solution ¦ \text{no}\ \text{solution}
        \text{no} ¦ No ¦ NO
        \text{Monday, Friday} ¦ friday and monday
        \text{(B)} ¦ B ¦ b ¦ (b) ¦ \textbf{(B)} ¦ B)
        B ¦ b ¦ (B) ¦ \text{b}
        \text{A, C} ¦ C, A
        \Gamma(5) ¦ 24
    """,
    "units": r"""
        5\text{ cm} ¦ 5 ¦ 5cm ¦ 5 centimeters ¦ 5\,\mathrm{cm} ¦ 5 \mbox{ centimetres} ¦ 5 CM
        5\text{ cm} ¦ \text{5 cm} ¦ 5~{\rm cm} ¦ 5厘米 ¦ 5 см ¦ 5.0 \text{ cm.} ¦ 5\text{ (cm)}
        5 ¦ 5 cm ¦ 5\text{ apples} ¦ 5 apples ¦ 5 m ¦ 5 m/s ¦ \$5 ¦ $5 ¦ $5$ ¦ 5° ¦ 5 m² ¦ 5个 ¦ 5th
        5 ¦ 5 \text{ ways in total} ¦ 5^{\text{th}} ¦ x = 5 \text{ cm} ¦ 5 \text{ times} ¦ 5 squares
        5\text{ m} ¦ 5m ¦ 5 metres ¦ 5 \text{ units}
        5 m ¦ 5 \text{ meters} ¦ m \cdot 5
        5N ¦ 5 \text{ newtons}
        15\mbox{ cm}^2 ¦ 15 ¦ 15 cm² ¦ 15 square centimeters ¦ 15\text{ sq. cm}
        15\mbox{ cm}^2 ¦ 15 cm2 ¦ 15平方厘米
        15\mbox{ cm}^2 ¦ 15\,\mathrm{cm^{2}} ¦ 15 \text{ centimeters squared} ¦ 15 square units
        864 \mbox{ inches}^2 ¦ 864 \text{ in}^2 ¦ 864 \text{ square inches} ¦ 864 sq in
        8\pi \text{ m}^3 ¦ 8π cubic meters ¦ 8 \pi m^3 ¦ 8*pi
        60 \text{ mph} ¦ 60 miles per hour ¦ 60 mi/h ¦ 60\,\frac{\text{mi}}{\text{hr}}
        9.8 \text{ m/s}^2 ¦ 9.8\,\mathrm{m\,s^{-2}} ¦ 9.8 m/s² ¦ 9.8 \text{ m}\cdot\text{s}^{-2}
        5\,\mu\text{m} ¦ 5 µm ¦ 5 micrometers
        5 \text{ ohms} ¦ 5\,\Omega ¦ 5 Ω
        40\text{ minutes} ¦ 40 min ¦ 40 mins ¦ 40分钟 ¦ 40 minutos
        90^\circ ¦ 90° ¦ 90 degrees ¦ 90^{\circ} ¦ 90\degree ¦ 90º ¦ 90 \text{ deg}
        \frac{270}7\text{ degrees} ¦ \frac{270}{7}^\circ ¦ 270/7
        20^\circ\text{C} ¦ 20℃ ¦ 20 degrees Celsius ¦ 20°
        \frac12 ¦ \sin 30^\circ ¦ cos(60°) ¦ 50\% ¦ 50 percent
        \$18.90 ¦ 18.9 ¦ 18.90 dollars ¦ $18.90 ¦ \$18.90 \text{ per hour} ¦ \$18.90 \text{ USD}
        \$\frac{1}{2} ¦ 0.5 dollars
        5.4 \text{ cents} ¦ 5.4¢ ¦ 5.4 cents per ounce
        25\% ¦ 25 ¦ 0.25 ¦ \frac14 ¦ 25 percent ¦ 25 \text{ per cent} ¦ 25％
        33\frac{1}{3}\% ¦ \frac{100}{3}\% ¦ \frac13 ¦ 33⅓%
        12.5 ¦ 12.5\%
        5 \text{ apples} ¦ 5 red apples ¦ 5 \text{ Apples}
        5 \text{ km east} ¦ 5 km ¦ 5 kilometers east
        \text{4:30 p.m.} ¦ 4:30 PM ¦ 4:30
        (3\text{ m}, 4\text{ s}) ¦ (3, 4) ¦ (3 m, 4 s) ¦ (3, 4 seconds)
        3\text{ m}, 4\text{ kg} ¦ 4 kg and 3 meters
        [1\text{ cm}, 2\text{ cm}) ¦ [1, 2) ¦ [1, 2) cm
        5 \text{ ft } 3 \text{ in} ¦ 5 feet 3 inches ¦ 5'3"
        x + 2m ¦ 2\mathrm{m} + x ¦ x + 2 m
        2mg ¦ 2gm ¦ 2 m g
        2n ¦ 2n \text{ ways}
    """,
    "scales": r"""
        3000000 ¦ 3\text{ million} ¦ 3 Million ¦ three million ¦ 300万 ¦ 三百万 ¦ 3 millones
        3000000 ¦ \$3 million ¦ \$3M ¦ 3 million people ¦ 3 миллиона ¦ 30 lakh ¦ 3 \times 10^6
        3\text{ million} ¦ 3,000,000 ¦ 3 000 000 ¦ 3e6 ¦ 3000 thousand ¦ 3{,}000{,}000
        1500000 ¦ 1.5 million ¦ 1,5 Millionen ¦ 1\frac12 million ¦ 1 million 500 thousand
        500000 ¦ 1/2 million ¦ half a million ¦ five hundred thousand ¦ ½ million ¦ 50만
        2000000000 ¦ 2 billion ¦ 2 milliards ¦ 2 mil millones ¦ 20亿 ¦ 2bn
        24 ¦ 2 dozen ¦ two dozen eggs ¦ twenty-four
        205 ¦ two hundred and five ¦ 二百零五
        35000 ¦ 3万5千 ¦ 3.5万元 ¦ \$35k
        5 \text{ km} ¦ 5千米
        (2000, 3000000) ¦ (2 thousand, 3 million)
        x = 2000 ¦ x = 2\text{ thousand}
        \$2,000,000 ¦ 2 million dollars
    """,
    "bases": r"""
        52_8 ¦ 52 ¦ 52_{8} ¦ (52)_8 ¦ (52)_{8} ¦ 52₈ ¦ 52 base 8 ¦ 52_{\text{eight}} ¦ 0o52
        52_8 ¦ 52 \text{ (base 8)} ¦ 52 in base eight ¦ 52_{(8)} ¦ 52 in octal ¦ 52_{\text{base }8}
        1011_2 ¦ 0b1011 ¦ 1011_{two} ¦ 1011 (binary) ¦ 01011_2
        1A_{16} ¦ 1A ¦ 1a_{16} ¦ 0x1A ¦ \text{1A}_{16} ¦ 1\mathrm{A}_{16} ¦ 1A₁₆ ¦ 1A hex
        FF_{16} ¦ 0xff ¦ FF
        1E3_{16} ¦ 1e3
        2B_{12} ¦ 2b_{12} ¦ 2B base twelve
        52 ¦ 52_{10}
        (12_3, 12_4) ¦ (12, 12) ¦ (12₃, 12₄)
        2a_{12} ¦ a_{12} + a_{12}
    """,
    "notation": r"""
        3\sqrt{2} ¦ 3√2 ¦ √18 ¦ 3*sqrt(2) ¦ 3 sqrt 2 ¦ 3sqrt2 ¦ 3·√(2) ¦ 18**0.5 ¦ 18^(1/2)
        \sqrt{1+\sqrt{2}} ¦ sqrt(1+sqrt(2)) ¦ √(1+√2) ¦ math.sqrt(1 + 2**(1/2))
        \frac{\sqrt3}{2} ¦ √3/2 ¦ sqrt(3)/2 ¦ 1/2 √3 ¦ ½√3
        2 ¦ ∛8 ¦ cbrt(8) ¦ ∜16 ¦ √√16 ¦ abs(-2) ¦ log2(4) ¦ log_3(9) ¦ log₂ 4 ¦ floor(2.5) ¦ ⌈1.5⌉
        2 ¦ 6÷3 ¦ ２ ¦ ٢ ¦ २ ¦ ln(e^2) ¦ log10(100) ¦ 2*sin(pi/2) ¦ 4×2⁻¹ ¦ 4*2^-1 ¦ factorial(2)
        \frac{\pi}{3} ¦ pi/3 ¦ π/3 ¦ Pi/3 ¦ (1/3)*pi ¦ ⅓π ¦ 1/3 pi
        -4\pi ¦ -4*pi ¦ −4π ¦ -4pi ¦ -4 pi
        \pi r^2 ¦ πr² ¦ pi*r**2 ¦ pir^2
        x^{10} + 2^{n+1} ¦ x¹⁰ + 2ⁿ⁺¹ ¦ x**10 + 2**(n+1) ¦ x^10 + 2^(n+1)
        512 ¦ 2**3**2 ¦ 2^3^2
        a_1 + a_{12} ¦ a₁ + a₁₂
        \frac52 ¦ 2½ ¦ 2 1/2 ¦ ⁵⁄₂ ¦ 2 \frac12 ¦ 2{,}5
        -\frac52 ¦ -2½ ¦ -2 1/2
        6 ¦ 2(3) ¦ (2)(3) ¦ 2 x 3 ¦ 2\binom{3}{1}
        0.001 ¦ 1e-3 ¦ 1E-3 ¦ 1×10⁻³ ¦ 1 x 10^-3 ¦ 1.0e-03
        2e-1 ¦ -1 + 2e
        9-i ¦ 9.0 - 1.0i ¦ 9 − i ¦ 9 - 1*i ¦ 9 - \mathrm{i} ¦ 9 + i^3 ¦ 9 - 1*I
        (i, 2) ¦ (1.0i, 2)
        \frac{1}{10} + \frac{3}{10}i ¦ 0.1 + 0.3i
        \sum_{i=1}^{3} i ¦ 6
        (-\infty, 2) \cup (3, \infty) ¦ (−∞, 2) ∪ (3, ∞) ¦ (-inf, 2) U (3, inf) ¦ (3,oo)∪(-oo,2)
        \infty ¦ ∞ ¦ +∞ ¦ Infinity ¦ \text{infinity}
        x \le 2 ¦ x ≤ 2 ¦ x <= 2 ¦ 2 ≥ x
        x \ne 2 ¦ x ≠ 2 ¦ x != 2
        x \in [-2,7] ¦ x ∈ [−2, 7] ¦ [-2, 7]
        1 \pm \sqrt{19} ¦ 1 ± √19 ¦ 1 +/- sqrt(19) ¦ 1+√19, 1−√19
        \frac{1 \pm \sqrt5}{2} ¦ (1 ± √5)/2 ¦ \frac{1-\sqrt5}{2}, \frac{1+\sqrt5}{2}
        \{1\pm\sqrt{5},-2\} ¦ {−2, 1 ± √5} ¦ -2, 1+√5 and 1-√5
        x = \pm 2 ¦ x = ±2 ¦ 2, -2
        \left( 3, \frac{\pi}{2} \right) ¦ (3, π/2) ¦ (3, pi/2) ¦ （3，π/2）
        \begin{pmatrix} \sqrt2 \\ 1/2 \end{pmatrix} ¦ \begin{pmatrix} √2 \\ ½ \end{pmatrix}
        y = 2|x| ¦ y = 2*abs(x) ¦ y = abs(x)*2
        \sin^2 x ¦ sin(x)**2 ¦ sin²x ¦ sin^2(x) ¦ 1 - cos(x)^2
        \cot x ¦ cot(x) ¦ cot x ¦ cosx/sinx
        \emptyset ¦ ∅
        \mathbb{R} ¦ ℝ
        √2/2 ¦ \frac{1}{\sqrt2}
        2*pi ¦ 2\pi
        1e-3 ¦ \frac{1}{1000}
        (1, 200) ¦ (1,200)
        x = 1200 ¦ x = 1,200
    """,
}

DIFFERENT = {
    "case": r"""
        R-r ¦ r-R ¦ 0
        A+b ¦ a+B ¦ a+b
        3R^2 ¦ 3r^2 ¦ 3r²
        R ¦ r ¦ \text{r}
        n ¦ N
        AB ¦ ab ¦ aB
        ABC ¦ abc
        Rr ¦ r^2 ¦ rr
        \Delta ¦ \delta ¦ δ
        2\Omega + 1 ¦ 2\omega + 1
        \Gamma ¦ \gamma
        \gamma + x ¦ \gamma x
        \pi ¦ \Pi
        e^2 ¦ E^2
        a_N ¦ a_n
        \vec{A} ¦ \vec{a}
        \overline{AB} ¦ \overline{ab}
        A^T ¦ A
        (R, r) ¦ (r, R)
        \{A, b\} ¦ \{a, B\}
        y = Mx ¦ y = mx ¦ Y = Mx
        [0, R] ¦ [0, r]
        \frac{M}{m} ¦ \frac{m}{M} ¦ 1
        \text{east} ¦ seat ¦ \text{west}
        dog ¦ god
        \text{(B)} ¦ c ¦ \text{(C)}
    """,
    "units": r"""
        5\text{ cm} ¦ 5\text{ km} ¦ 5 km ¦ 5m ¦ 5 \mathrm{kg} ¦ 5 cm² ¦ 5 inches ¦ 5 apples ¦ 5千米
        5\text{ cm} ¦ 50 mm ¦ 6 cm ¦ 5\% ¦ \$5 ¦ 5° ¦ 5 furlongs ¦ 5 cm/s
        5 m ¦ 5 s ¦ 5 miles
        40\text{ minutes} ¦ 40\text{ hours} ¦ 40 h ¦ 40 s ¦ 40小时
        15\mbox{ cm}^2 ¦ 15 cm ¦ 15 cm^3 ¦ 225 ¦ 15 cubic units ¦ 15 square meters
        60 \text{ mph} ¦ 60 km/h ¦ 60 miles
        5 \text{ mW} ¦ 5 \text{ MW}
        90^\circ ¦ 90 radians ¦ 90\text{ rad} ¦ \frac{\pi}{2} ¦ 90\%
        20^\circ\text{C} ¦ 20°F ¦ 20 K
        \$5 ¦ 5 cents ¦ €5 ¦ 5¢ ¦ £5
        5.4 \text{ cents} ¦ \$5.4 ¦ $5.40 ¦ 5.4 dollars
        25\% ¦ 0.25\% ¦ 25 dollars ¦ 2500
        0.25 ¦ 0.25\%
        5 \text{ apples} ¦ 5 \text{ oranges}
        5 \text{ km east} ¦ 5 km west
        \text{4:30 p.m.} ¦ 4:30 a.m.
        (3\text{ m}, 4\text{ s}) ¦ (3 s, 4 m) ¦ (3\text{ s}, 4) ¦ (3 km, 4 s)
        5 \text{ ft } 3 \text{ in} ¦ 3 ft 5 in ¦ 8 ¦ 15
        x = 5 \text{ cm} ¦ x = 5 \text{ km}
        2m ¦ 2 ¦ 2s
        2mg ¦ 2
        2\pi ¦ 2\pi h ¦ 2 \pi s^2
        x + 2 ¦ x + 2 m
        2 ¦ 2 abc ¦ 2\text{ pi} ¦ 2\mathrm{i} ¦ 2\mathbf{v} ¦ 2 theta ¦ 2 sinx ¦ 2 b ¦ 2 xyz
        5 ¦ 5 \text{ or more} ¦ 5 \text{ squared} ¦ 5 \text{ tenths} ¦ 5 \text{ and a half}
        5 ¦ 5 \text{ is not right} ¦ 5 \text{ to } 6 ¦ 5 \text{ cm or } 6 \text{ cm}
    """,
    "scales": r"""
        3 ¦ 3\text{ million} ¦ 3 thousand ¦ 3 dozen ¦ 3万 ¦ 3 Millionen ¦ 3 \text{ hundred} ¦ 三角形
        3 ¦ 3 \text{ million dollars} ¦ 3 \text{ (million)} ¦ 3 \text{ (in millions)} ¦ 3 тысячи
        3\text{ million} ¦ 3 ¦ 3 billion ¦ 3\text{ thousand}
        2k ¦ 2000 ¦ 2
        2000 ¦ 2k
        (2, 3) ¦ (2 thousand, 3)
        \frac12 ¦ \frac12 \text{ million}
        \$3 \text{ million} ¦ 3 million euros
    """,
    "bases": r"""
        52_8 ¦ 52_7 ¦ 52₇ ¦ (52)_{9} ¦ 52 base 7 ¦ 52_{\text{seven}} ¦ 0x52 ¦ 42 ¦ 42_{10} ¦ 53_8
        1011_2 ¦ 1011_{10} ¦ 1011_10 ¦ 11 ¦ 1011 in decimal ¦ 0o1011
        52_{\text{eight}} ¦ 52_9
        1A_{16} ¦ A1_{16} ¦ 1A_{12} ¦ A_{16} ¦ 1B_{16} ¦ 26 ¦ A
        AB_{16} ¦ BA_{16} ¦ BA
        (12_3, 12_4) ¦ (12_4, 12_3)
        x = 52_8 ¦ x = 52_7
        a_{12} ¦ a
    """,
    "notation": r"""
        3\sqrt{2} ¦ 3√3 ¦ 3∛2 ¦ √32
        \sqrt{12} ¦ 2 ¦ √1·2
        \sqrt{x+1} ¦ √x+1
        25 ¦ 2⁵ ¦ 2₅
        5 ¦ 2(3) ¦ 2 3 ¦ (2)(3) ¦ 2\binom{3}{1} ¦ ±5
        64 ¦ 2**3**2
        \frac32 ¦ 2 1/2 ¦ 3½
        1e-8 ¦ 2e-8 ¦ 1e8
        (1e-8, 1) ¦ (2e-8, 1)
        9-i ¦ 9.0 + 1.0i ¦ 9
        x \le 2 ¦ x < 2 ¦ x ≥ 2
        (-\infty, 2] ¦ (−∞, 2) ¦ [2, inf)
        \frac{1 \pm \sqrt5}{2} ¦ (1 + √5)/2 ¦ 1 ± √5/2
        \sin 30 ¦ \sin 30^\circ
    """,
}


@pytest.mark.parametrize("kind", SAME)
def test_the_same_answer_passes(kind):
    assert [pair for pair in pairs(SAME[kind]) if not compare(*pair).is_equal] == []


@pytest.mark.parametrize("kind", DIFFERENT)
def test_a_different_answer_fails(kind):
    assert [pair for pair in pairs(DIFFERENT[kind]) if compare(*pair).is_equal] == []


@pytest.mark.parametrize(
    ("gold", "groups"),
    [
        (r"5\text{ cm}", "5 ¦ 5 cm ¦¦ 5 km ¦ 5.0 kilometers ¦¦ 5 kg ¦¦ 7 ¦ 7 cm ¦¦ 7 km"),
        ("52_8", "52 ¦ 52₈ ¦¦ 52_7 ¦ 52 base seven ¦¦ 52_9 ¦¦ 53 ¦ 53_8"),
        ("R-r", "R-r ¦ -r+R ¦¦ r-R ¦ -(R-r) ¦¦ 0 ¦ r-r ¦¦ R+r ¦¦ 2r ¦¦ 2R"),
        ("3", "3 million ¦ 3e6 ¦ 3*10**6 ¦¦ 3 thousand ¦¦ 3 ¦ x = 3 ¦¦ 4 ¦ x = 4"),
        ("1", r"3√2 ¦ \sqrt{18} ¦¦ pi/3 ¦ \frac\pi3 ¦¦ (x+1)² ¦ x^2+2x+1 ¦¦ 9-i ¦ 9.0-1.0i"),
        ("1", r"(½, 2) ¦ (0.5, 2) ¦¦ (2, ½) ¦¦ [½, 2) ¦¦ ±2 ¦ 2, -2 ¦¦ x < 2 ¦ 2 > x"),
        (r"\text{Monday}", r"monday ¦ Monday ¦¦ Friday ¦ \text{friday} ¦¦ \text{Sunday}"),
        (r"\pi \text{ cm}", "π km ¦ 2pi/2 km ¦¦ π"),
    ],
)
def test_votes_group_the_same_answers_and_no_others(gold, groups):
    answers = [group.split(" ¦ ") for group in groups.split(" ¦¦ ")]
    votes = [{compare(answer, gold).canonical for answer in group} for group in answers]
    assert [len(vote) for vote in votes] == [1] * len(answers), votes
    assert len(set.union(*votes)) == len(answers), votes


def test_a_wrong_unit_or_base_is_named():
    assert compare("5 km", r"5\text{ cm}").explanation == "in kilometre, not centimetre"
    assert compare("52_7", "52_8").explanation == "in base 7, not base 8"


@pytest.mark.parametrize("answer", ["❶", "①", "2❸", "፩"])
def test_a_digit_that_is_only_a_symbol_is_graded(answer):
    assert not compare(answer, "7").is_equal


def test_a_very_long_answer_is_compared_as_text():
    long = "1+" * LONGEST + "1"
    assert compare(f" {long}", long).is_equal
    verdict = compare(long, "1")
    assert (verdict.is_equal, "compared as text" in verdict.explanation) == (False, True)
    assert verdict.canonical != compare(f"{long}1", "1").canonical


FRAGMENTS = [
    *"(){}[]^_|$%°√∛±²₈½π-+*/,.=' \\019eimxAR万三Ω٣",
    *[
        r"\text{",
        r"\frac",
        r"\sqrt",
        r"\$",
        r"\log",
        r"\mu",
        r"\{",
        r"\}",
        r"\pm",
        r"\sum",
        r"\vec",
        r"abs",
        r"sin",
        r"cm",
        r"per",
        r"square",
        r"million",
    ],
    *["0x", "base ", " and ", "1,000", "e99", "twenty", "half a ", "in "],
]


def test_no_text_crashes_the_reader_or_grows_much():
    draw = random.Random(1)
    for _ in range(2000):
        answer, gold = ("".join(draw.choices(FRAGMENTS, k=draw.randrange(9))) for _ in range(2))
        for text, read in zip((answer, gold), read_pair(answer, gold), strict=True):
            assert len(read.latex()) <= 200 * len(text)


@pytest.mark.slow
@pytest.mark.parametrize("fragment", FRAGMENTS)
def test_no_depth_of_nesting_crashes_the_reader(fragment):
    answer = f"5{fragment * (LONGEST // len(fragment))}5"
    assert 0 < len(read_pair(answer, "1")[0].latex()) <= 100 * len(answer)


def test_any_amount_keeps_its_size_through_a_scale_word():
    draw = random.Random(2)
    for _ in range(200):
        word, size = draw.choice(
            [("dozen", 12), ("thousand", 10**3), ("万", 10**4), ("mln", 10**6)]
        )
        count = draw.randrange(1, 10**6)
        form = draw.choice(["{} {}", r"{:,}\text{{ {}}}", r"\${} \mbox{{{} dollars}}"])
        answer = form.format(count, word)
        assert compare(answer, str(count * size)).is_equal
        assert not compare(answer, str(count)).is_equal


def plain_text(gold):
    for latex, plain in [
        (r"\\left|\\right", ""),
        (r"\\sqrt\{(\d+)\}", r"√\1"),
        (r"(?<![\d ])\\d?frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))"),
        (r"\^\\circ", "°"),
        (r"\^2", "²"),
        (r"\^", "**"),
        (r"\\pi\b", "pi"),
        (r"\\infty", "∞"),
        (r"\\cup", "∪"),
        (r"\\pm\b", "±"),
        ("-", "−"),
    ]:
        gold = re.sub(latex, plain, gold)
    return gold


def spoilt(gold):
    """Copies of a gold with one thing changed."""
    outside_words = r"\\(?:text|mbox|begin|end)\{[^}]*\}|\\[a-z]+"
    copies = [
        re.sub(r"\d", lambda digit: str(int(digit[0]) % 9 + 1), gold, count=1),
        re.sub(r"_\{?\d\}?", "_{11}", gold),
        re.sub(r"\^\\circ|\\text\{ \w+\}|\\mbox\{ \w+\}|\\%", r"\\text{ radians}", gold),
        gold.replace(r"\$", "€"),
        re.sub(rf"({outside_words})|[A-Za-z]", lambda it: it[1] or it[0].swapcase(), gold),
        gold + r"\text{ million}" * (gold != "0" and not gold.endswith("= 0")),
    ]
    return {copy for copy in copies if copy != gold}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["math_500", "aime24"])
def test_every_gold_matches_itself_and_no_spoilt_copy(shared_data, name):
    golds = {
        row.text("answer") for row in read_rows(shared_data / "datasets" / name / "test.jsonl")
    }
    same = [(copy, gold) for gold in golds for copy in (gold, f"${gold}$.", plain_text(gold))]
    assert [pair for pair in same if not compare(*pair).is_equal] == []
    assert [pair for pair in same if not compare(*reversed(pair)).is_equal] == []
    different = [(copy, gold) for gold in golds for copy in spoilt(gold)]
    assert [pair for pair in different if compare(*pair).is_equal] == []
