"""Answers in the languages of MGSM and MMMLU. The replies are model-written."""

import random
from fractions import Fraction
from unicodedata import normalize

import pytest

from bench.reading.choices import extract_choice
from bench.reading.languages import languages
from bench.reading.numbers import as_number, extract_expression, extract_number

CITIES = ["Lima", "Paris", "Rome", "Oslo"]

# The label of a question, and ways to state an answer: first those that harnesses ask for.
PHRASES = {
    "English": ("Question:", "Answer: {}", "The answer is {}.", "The final answer is: {}"),
    "Spanish": (
        *("Pregunta:", "Respuesta: {}", "La respuesta es {}.", "La respuesta correcta es {}."),
        *("**Respuesta final:** {}", "Por lo tanto, la respuesta a la pregunta sería {}."),
    ),
    "French": (
        *("Question\xa0:", "Réponse : {}", "La réponse est {}.", "**Réponse finale\u202f:** {}"),
        *("La bonne réponse est donc {}.", "REPONSE: {}", "La réponse est « {} »."),
    ),
    "German": (
        *("Frage:", "Antwort: {}", "Die Antwort lautet {}.", "Die richtige Antwort ist also {}."),
        *("### Endgültige Antwort\n\n{}", "Ich denke, dass die Antwort {} ist."),
    ),
    "Italian": ("Domanda:", "Risposta: {}", "La risposta è {}.", "La risposta corretta è: {}"),
    "Portuguese": ("Pergunta:", "Resposta: {}", "A resposta é {}.", "A resposta correta é {}."),
    "Russian": (
        *("Задача:", "Ответ: {}", "Ответ — {}.", "Правильный ответ - {}.", "Итак, ответ {}."),
        *("**Окончательный ответ:** {}", "Правильным ответом является {}."),
    ),
    "Indonesian": (
        *("Pertanyaan:", "Jawaban: {}", "Jawabannya adalah {}.", "Jadi jawabannya {}."),
        "Jawaban yang paling tepat adalah {}.",
    ),
    "Swahili": ("Swali:", "Jibu: {}", "Jibu ni {}.", "Jibu sahihi ni {}.", "Jibu la mwisho: {}"),
    "Yoruba": (
        *("Ìbéèrè:", "Ìdáhùn: {}", "Idahun: {}", "Idáhùn: {}", "Ìdáhùn náà ni {}."),
        "Ìdáhùn tó tọ́ ni {}.",
    ),
    "Chinese": (
        *("问题：", "答案：{}", "答案是 {}。", "答：{}", "所以正確答案為{}。", "最终答案应该是{}"),
        *("【答案】{}", "答案是：{}", "答复：{}"),
    ),
    "Japanese": (
        *("問題：", "答え：{}", "答えは{}です。", "正解は {} です。", "解答: {}", "回答：{}"),
        *("したがって、答えは、{}となります。", "答えは「{}」です。"),
    ),
    "Korean": (
        *("질문:", "정답: {}", "답은 {}입니다.", "따라서 정답은 {} 입니다.", "답변\u200b: {}"),
        "최종 답: {}",
    ),
    "Thai": ("โจทย์:", "คำตอบ: {}", "คำตอบคือ {}", "ดังนั้นคำตอบที่ถูกต้องคือ {} ครับ", "ตอบ {}"),
    "Hindi": (
        *("प्रश्न:", "उत्तर: {}", "उत्तर है {}।", "अतः सही उत्तर {} है।", "उत्तर:- {}"),
        "इसलिए इसका उत्तर {} होगा।",
    ),
    "Bengali": ("প্রশ্ন:", "উত্তর: {}", "উত্তর হল {}।", "উত্তরঃ {}", "সঠিক উত্তরটি হলো {}।"),
    "Telugu": ("ప్రశ్న:", "సమాధానం: {}", "సమాధానం {}.", "కాబట్టి సరైన సమాధానం {}.", "జవాబు: {}"),
    "Arabic": (
        *("سؤال:", "الإجابة: {}", "الإجابة هي {}.", "الإجابة الصحيحة هي: {}"),
        *("الجواب النهائي: {}", "الاجابة: \u200f{}", "إذن، الجَوَاب هو {}"),
    ),
}
STATEMENTS = [(question, form) for question, *forms in PHRASES.values() for form in forms]


def number(reply, **options):
    return as_number(extract_number(reply, **options))


def test_every_language_has_phrases_here():
    assert PHRASES.keys() == languages().keys()


@pytest.mark.parametrize(("question", "form"), STATEMENTS)
def test_a_stated_answer_is_read(question, form):
    made_up = f"\n\n{question} 5, 6?\n{form}"
    for wrap in ("{}", "**{}**", "${}$"):
        for spelled in (form, normalize("NFD", form)):
            reply = f"9 * 2, A, C\n{spelled.format(wrap)}\n\n(3 + 4, C, D)"
            assert number(reply.format(18)) == 18
            assert extract_choice(reply.format("B"), CITIES) == "B"
            assert extract_choice(reply.format("(A)"), CITIES) == "A"
    assert extract_expression(form.format("3√2")) == "3√2"
    assert number(form.format(18) + made_up.format(11)) == 18
    assert number("9 * 2 = 18" + made_up.format(11)) == 18
    assert extract_choice(form.format("B") + made_up.format("C"), CITIES) == "B"
    assert number(f"{question} 9, 2?\n{form.format(18)}") == 18
    assert number(f"OK.\n\n{question} 9, 2?\n{form.format(18)}") == 18


@pytest.mark.parametrize(
    ("reply", "letter"),
    [
        ("La respuesta correcta es la opción B.", "B"),
        ("La respuesta es la A porque Lima es la capital.", "A"),
        ("La opción correcta es la c).", "C"),
        ("A resposta correta é a letra C.", "C"),
        ("Resposta: A capital é Paris, então a resposta é a B.", "B"),
        ("La risposta corretta è l'opzione D.", "D"),
        ("La bonne réponse est la réponse B.", "B"),
        ("Réponse : Paris", "B"),
        ("Antwort: A weil Lima in Peru liegt", "A"),
        ("Antwort A ist falsch. Antwort B ist richtig.", "B"),
        ("Antwort: B\nDie falsche Antwort ist A.", "B"),
        ("Antwort: B, A ist falsch.", "B"),
        ("Antwort: B\n\nWenn es um Peru ginge, wäre das anders: die Antwort wäre A.", "B"),
        ("Die Antwort ist nicht A, sondern B.", "B"),
        ("Keine passt genau; am nächsten liegt C.", "C"),
        ("Правильный вариант ответа: C", "C"),
        ("Ответ: B. Ответ A описывает Перу.", "B"),
        ("答案是B。错误答案是A。", "B"),
        ("答案不是A，而是B。", "B"),
        ("答案是B，A不正确。", "B"),
        ("综上，選項C正確。", "C"),
        ("下列正确的是：\nA. Lima\nB. Paris\n\n故选：B", "B"),
        ("答えはAではなくBです。", "B"),
        ("正解はBです。不正解はAです。", "B"),
        ("答えはParisです。", "B"),
        ("したがって、Cが正解です。", "C"),
        ("Bです。", "B"),
        ("정답은 A가 아니라 B입니다.", "B"),
        ("정답은 B입니다. 오답은 A입니다.", "B"),
        ("विकल्प B सही है।", "B"),
        ("คำตอบคือข้อ C", "C"),
        ("Opción B", "B"),
        ("Answer: <b>B</b>", "B"),
        ("Answer: 𝐁", "B"),
        *((reply, "B") for reply in ("Answer → B", "Ans. (B)", "Choice: B", '{"choice": "B"}')),
        *((reply, "B") for reply in ("Answer: ✅ B", "Answer: <B>", "Lösung: B")),
        (" B\n\nWhat is the capital of Italy?\nA. x\nB. y\nC. z\nD. w\nAnswer: C", "B"),
        ("Answer: B\n\nLet me check again:\nA. No\nB. No\nC. Yes\nFinal answer: C", "C"),
        ("Answer: B\r\n", "B"),
        ("الإجابة: أ", "A"),
        ("الإجابة الصحيحة هي (ج) روما", "C"),
        ("Answer: د", "D"),
        ("ب", "B"),
        ("উত্তর: খ", "B"),
        ("উত্তর: বি", "B"),
        ("उत्तर (ग) है।", "C"),
        ("คำตอบ: ง", "D"),
        ("答えはイです。", "B"),
        ("정답: (다)", "C"),
        ("Ответ: С", "C"),
        ("Ответ: Б, потому что Париж", "B"),
        ("Ответ: В", "B"),
        ("А) нет\nБ) нет\nВ) да\nОтвет: В", "C"),
        ("The answer is B. The next closest is C.", "B"),
        ("The answer is B, though the closest would be C.", "B"),
        ("I get 3.2. The closest option is (D).", "D"),
        ("The only city on the Seine is (B).", "B"),
        ("(a) Lima. It lies in Peru, on the coast of the", "A"),
        ("B) It lies on the Seine. No other does.", "B"),
        *(
            (reply, "")
            for reply in (
                "Antwort: A oder B",
                "Respuesta: A o B",
                "Réponse : A ou B",
                "Ответ: А или Б",
                "答えはAかBです。",
                "정답은 A 또는 B입니다.",
                "الإجابة: أ أو ب",
                "उत्तर A या B है।",
                "Die Antwort ist nicht A.",
                "La respuesta no es A.",
                "La réponse n'est pas A.",
                "答えはAではありません。",
                "정답은 A가 아닙니다.",
                "उत्तर A नहीं है।",
                "సమాధానం A కాదు.",
                "我不认为答案是A。",
                "Ich glaube nicht, dass die Antwort A ist.",
                "Damit entfällt Antwort A.",
                "Ответ A неверен.",
                "Ответ A про Перу. Ответ C про Италию.",
                "Resposta: A água ferve.",
                "Respuesta: Cálculo imposible.",
                "Réponse : C'est difficile.",
                "Ответ: В данном случае неизвестно.",
                "الإجابة: بالطبع لا أعرف",
                "Antwort:\nA) Lima\nB) Paris\nC) Rome",
                "(b) We find the mass, 3 g. Then the volume is 2.",
                "a) Die Masse ist hier 3 g. Dann ist das Volumen",
                "No idea.\n" * 50 + "\nQuestion: Next?\nA. x\nB. y\nAnswer: B",
            )
        ),
    ],
)
def test_choice(reply, letter):
    assert extract_choice(reply, CITIES) == letter


@pytest.mark.parametrize(
    "reply",
    [
        *("Antwort: A und C", "Las respuestas correctas son A y C.", "Ответ: А и С"),
        *("答えはAとCです。", "정답은 A와 C입니다.", "الإجابة: أ، ج", "Risposta: A e C"),
    ],
)
def test_several_choices(reply):
    assert extract_choice(reply, CITIES, multiple=True) == "AC"


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ("উত্তর: ১,২৫০ টাকা", "1250"),
        ("उत्तर १,२५,००० रुपये है।", "125000"),
        ("సమాధానం: రూ.౧౮", "18"),
        ("คำตอบคือ ๑๘ บาท", "18"),
        ("الإجابة: ١٬٢٥٠٫٥", "1250.5"),
        ("答え：１，２５０円", "1250"),
        ("答案是18，因为36/2=18，共2天。", "18"),
        ("答案是一百零五个", "105"),
        ("答案是一个整数，即18。", "18"),
        ("Réponse : 1\u202f250\xa0000,5 €", "1250000.5"),
        ("Antwort: 1'250 Franken", "1250"),
        ("Antwort: 1.250 Euro", "1250"),
        ("Antwort: 1.250,50 Euro", "1250.5"),
        ("Antwort: 1,250 kg", "1.25"),
        ("Antwort: 70,000", "70000"),
        ("Antwort: 0.125", "0.125"),
        ("2.5 / 2 = 1.25\nAntwort: 1.250", "1.25"),
        ("2125 Stück.\nAntwort: 2,125", "2125"),
        ("50,000 + 7,500\nRéponse : 57,500", "57500"),
        ("La respuesta es 1,250.", "1250"),
        ("La respuesta es 1.250.", "1250"),
        ("Ответ: 3.125", "3.125"),
        ("Ответ: 3,5", "3.5"),
        ("1.500 €", "1500"),
        ("答案是三万五", "35000"),
        ("答案是1万零5", "10005"),
        ("答えは百五です。", "105"),
        ("答案是二分之一", "1/2"),
        ("答案是百分之25", "25"),
        ("정답은 4분의 3입니다.", "3/4"),
        ("She ate 2 first.\nThe answer is twenty-five.", "25"),
        ("ANSWER: two hundred", "200"),
        ("Answer: Two steps.\nShe earns 18.", "18"),
        (r"\boxed{7~400}", "7400"),
        (r"ANSWER: $- \frac12$", "-1/2"),
        ("Ans. 18 eggs for 2 hens", "18"),
        ("Il a 5 ans.\n13 de plus font 18.", "18"),
        ("Antwort: Sie verdient 18 Euro in 2 Tagen.", "18"),
        ("Итого: 18 яблок за 2 дня", "18"),
        ("The result is 9, so she earns 18.", "18"),
        ("Schritt-für-Schritt-Antwort: 16 Eier minus 7 sind 9. 9 mal 2 sind 18.", "18"),
        ("Jawaban: Rp12.500", "12500"),
        ("Sie zahlt insgesamt 1.250 Euro.\nANSWER: 1.250", "1250"),
        ("Il reste 3,5.", "3.5"),
        (r"Das sind $\boxed{3{,}5}$", "3.5"),
        (r"\boxed{70\,000}", "70000"),
        ("She pays 1.250 in all.", "1.25"),
        ("答案是1.250", "1.25"),
        ("ANSWER: 1.250", "1.25"),
        ("ANSWER: 1,250", "1250"),
        ("ANSWER: 0,125", "0.125"),
        ("ANSWER: 1.250.000", "1250000"),
        ("ANSWER: 12,50 €", "12.5"),
        ("ANSWER: 3 100-dollar bills", "3"),
        ("He needs 3 100-dollar bills.", "3"),
        ("On day 2 150 came.", "150"),
        ("In 2020 150 came.", "150"),
        ("答案是1億2000万", "120000000"),
        ("答えは3万5千円です。", "35000"),
        ("答案是5千米", "5"),
        ("정답은 3천5백만 원입니다.", "35000000"),
        ("정답은 1만 2500원입니다.", "12500"),
        ("उत्तर: 2 लाख 50 हज़ार", "250000"),
        ("คำตอบคือ 7 หมื่นบาท", "70000"),
        ("Jibu ni dola elfu 70.", "70000"),
        ("Jibu ni mayai 18 kwa siku 2.", "18"),
        ("Respuesta: 2 mil millones", "2000000000"),
        ("Antwort: 1,5 Mio. Euro", "1500000"),
        ("Antwort: 2 Billionen", "2e12"),
        ("Réponse : 1 billion", "1e12"),
        ("ANSWER: 1 billion", "1e9"),
        ("Ответ: 70 тыс. рублей", "70000"),
        ("ANSWER: 1/2 million", "500000"),
        ("ANSWER: $3M", "3000000"),
        ("ANSWER: 3 millionaires", "3"),
        ("ANSWER: 5 miles", "5"),
        (r"\boxed{3 \text{ million}}", "3000000"),
        ("ANSWER: 1011_2", "11"),
        ("ANSWER: 1011₂", "11"),
        ("It is 52 (base 8).", "42"),
        ("ANSWER: 0x1F", "31"),
        ("ANSWER: − 5", "-5"),
        (r"\boxed{- 5}", "-5"),
        ("So x = - 5", "-5"),
        ("So 8 - 5", "5"),
        ("Ответ - 5", "5"),
        ("Ответ -5", "-5"),
        ("Answer:\n- 5 eggs", "5"),
        ("La réponse est moins 5.", "-5"),
        ("Il en faut au moins 5.", "5"),
        ("温度是负5度。", "-5"),
        ("Die Antwort ist nicht 20, sondern 18.", "18"),
        ("Antwort: etwa 18 Euro für 2 Tage", "18"),
        ("Antwort: Er hat 5 Bälle. Dazu 6. 5 + 6 = 11.", "11"),
        ("逐步解答: 2 罐是 6 个。5 + 6 = 11。", "11"),
        ("Answer:\n1. She sells 9.\n2. She makes 18.", "18"),
        ("Answer: 9 eggs * $2 = $18", "18"),
        ("Each correct answer is 5 points, so she has 40.", "40"),
        *(
            (reply, None)
            for reply in (
                "Antwort: 18 oder 20",
                "Ответ: 18 яблок или 20 яблок",
                "答えは18〜20です。",
                "答案是18个或20个",
                "ANSWER: 3 or 4 million",
                "Die Antwort ist nicht 18.",
                "La respuesta no es 18.",
                "答えは18ではありません。",
                "उत्तर 18 नहीं है।",
                "3 Versuche.\nAntwort: unbekannt",
                "ANSWER: 2³",
                "It is 2^3.",
                "It is 3√2.",
                "The answer is the square root of 9.",
                "The answer is 3 squared.",
                "The answer is one half.",
            )
        ),
    ],
)
def test_number(reply, value):
    assert number(reply) == (value and Fraction(value))


@pytest.mark.parametrize(
    ("question", "reply", "value"),
    [
        ("How much is left, in millions of dollars?", "ANSWER: $60 million", 60),
        ("How many millions did it earn?", "ANSWER: 1.5 billion", 1500),
        ("How much is left, in millions of dollars?", "ANSWER: 60", 60),
        ("It cost $60 million. What is the profit?", "ANSWER: 3 million", 3_000_000),
        ("一共多少万元？", "答案是3万元", 3),
        ("Write 11 in binary.", "ANSWER: 1011_2", 1011),
        ("How far do they hop in 5 minutes?", "They hop 135 meters in 5 minutes.", 135),
        ("How long do 135 meters take?", "They hop 135 meters in 5 minutes.", 5),
        ("How long does a third of 405 m take?", "Answer: They hop 135 meters in 5 minutes.", 5),
    ],
)
def test_the_question_tells_which_number_is_meant_and_in_what_unit(question, reply, value):
    assert number(reply, question=question) == value


@pytest.mark.parametrize(
    "reply",
    [
        "Sie hat 18 Eier.\n\nFrage: Ein Korb hat 5 Birnen, dazu 6. Wie viele?\nAntwort: 11",
        "18\n\nQuestion 2: Tom has five pears. How many are left?\nAnswer: 11",
        "Antwort: 18\n\n**Frage:** Ein Korb hat 5 Birnen, dazu 6.\n**Antwort:** 11",
        "She has 18.\nQuestion: Tom has 5",
        "Gegeben: 9 Eier zu 2 Euro.\nFrage: Wie viel verdient sie?\nSie verdient 18 Euro.",
        "Дано:\n- 9 яиц\n- 2 доллара\n\nВопрос: Сколько стоят 9 яиц по 2 доллара?\nОтвет: 18",
        "Let's solve this in 2 steps.\nQuestion: She sells 9 at $2. How much?\nShe makes $18.",
        "16 - 7 = 9 eggs are left.\nQuestion: What do they earn at $2?\nANSWER: 18",
        "Question 1: How many?\nAnswer: 9\nQuestion 2: 9 at $2?\nAnswer: 18",
        "The answer is 20.\n**Problem:** that counts one twice.\nANSWER: 18",
        *(
            f"The answer is 18.{label}Tom has 5 pears and gets 6.\nThe answer is 11."
            for label in (
                *(" Question: ", " Q: ", "\n\n[Question] ", "\n\n### Question\n", "\nQ. "),
                *("\n\nQuestion 1: ", "\nHuman: ", "\n\nF: "),
            )
        ),
        "答案是18。问题：小明有5个梨，又买了6个。一共几个？答案是11。",
        "答案是18。\n\n【问题】小明有5个梨，又买了6个。\n答案是11。",
        "**Answer:**\n\n### Problem\nShe has 16 eggs. She uses 7.\nANSWER: 18",
        "To answer this question: She has 16 eggs. She uses 7.\nANSWER: 18",
    ],
)
def test_a_made_up_question_is_cut_and_a_restated_one_is_not(reply):
    assert number(reply) == 18


@pytest.mark.parametrize(
    "maths",
    [
        *("3√2", "π/3", "x² + 1", "½", "2½", "x ≤ 3", "(-∞, 2]", "sqrt(2)/2", "2 pi r", "10⁻³"),
        *("x**2 + y**2", "sin x cos x", "ab + cd", "1011₂", "5 km", "90°", "R - r"),
        r"5 \text{ square feet}",
    ],
)
def test_plain_maths_is_left_as_it_is_written(maths):
    forms = ("{}", "ANSWER: {}", "The answer is **{}**.", "答案是{}。", "答えは {} です。")
    assert {extract_expression(form.format(maths)) for form in forms} == {maths}


@pytest.mark.parametrize(
    ("reply", "expression"),
    [
        ("The answer is 3√2 square feet.", r"3√2\text{ square feet}"),
        ("The answer is 3 million.", "3 million"),
        ("Die Antwort ist 3 Millionen Euro.", r"3000000\text{ Euro}"),
        ("The answer is sqrt(2)/2 as we have shown.", "sqrt(2)/2"),
        ("The answer is 3 million dollars in all.", r"3\text{ million dollars}"),
        ("The answer is $3$ million.", r"3\text{ million}"),
        ("Answer: The angle is equal to π/3.", "π/3"),
        ("The answer is 5, which is prime.", "5"),
        ("The answer is 2 or 3 in the end.", "2 or 3"),
        ("The answer is 52 in base 7.", "52 in base 7"),
        ("5 square feet", r"5\text{ square feet}"),
        ("Die Antwort lautet 3,5.", "3.5"),
        ("The answer is 3,5.", "3,5"),
        ("答案是3万。", "30000"),
        ("答案是2和3。", "2, 3"),
        ("Ответ: 3√2 см", r"3√2\text{ см}"),
        (r"\boxed{\text{（甲）}}", r"\text{（甲）}"),
        ("The answer is not 5.", ""),
        ("The answer is 2√3 (about 3.46).", "2√3"),
        ("The answer is 2√3 ≈ 3.46.", "2√3"),
        ("The answer is x ≈ 3.46.", "x ≈ 3.46"),
        ("The answer is 3 times the square root of 2.", "3 times sqrt(2)"),
        ("The answer is 2 to the power of 10.", "2^(10)"),
        ("The answer is 5. Wait, it's 3√2.", "3√2"),
    ],
)
def test_expression(reply, expression):
    assert extract_expression(reply) == expression


def test_any_amount_is_read_back_in_any_notation():
    notations = [
        ("Antwort: {}", ".", ",", "0"),
        ("Il reste {} euros.", "\u202f", ",", "0"),
        ("Всего {} рублей.", " ", ",", "0"),
        ("Jawabannya adalah {}.", ".", ",", "0"),
        ("Antwort: {}", "’", ".", "0"),
        ("الإجابة هي {}", "٬", "٫", "٠"),
        ("উত্তর হল {}।", ",", ".", "০"),
        ("答えは{}です。", "，", "．", "０"),
    ]
    draw = random.Random(3)
    for _ in range(800):
        form, group, point, zero = draw.choice(notations)
        size = 10 ** draw.randrange(1, 10)
        whole, cents = draw.randrange(-size, size), draw.choice(["", f".{draw.randrange(100):02}"])
        digits = {str(digit): chr(ord(zero) + digit) for digit in range(10)}
        written = f"{whole:,}{cents}".translate(str.maketrans({",": group, ".": point, **digits}))
        assert number(form.format(written)) == Fraction(f"{whole}{cents}"), written


def test_no_mix_of_the_tables_words_crashes_a_reader():
    words = [
        word
        for language in languages().values()
        for listed in (*language.words.values(), language.scales, *language.letters)
        for word in listed
    ]
    starts = [form.partition("{")[0] for _, form in STATEMENTS]
    signs = [*"AB()$*\n,./-=0159 _²½İſK万十", "000", "_2", r"\boxed{", "}", "base "]
    draw = random.Random(4)
    for _ in range(3000):
        parts = (draw.choice(draw.choice([words, starts, signs, signs, signs])) for _ in range(9))
        reply = "".join(parts)
        assert extract_choice(reply, CITIES) in ("", *"ABCD")
        assert isinstance(extract_expression(reply), str)
        read = extract_number(reply)
        assert number(read) == as_number(read), reply
