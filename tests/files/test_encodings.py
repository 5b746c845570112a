import io

import pytest
from files.helpers import CLEAN, EXPECTED, quietly, read

import anofa


def test_the_western_code_page_is_read_with_a_warning():
    with pytest.warns(anofa.AnofaWarning, match="cp1252.*'café'"):
        assert read(CLEAN.encode("cp1252")).to_dict("list") == EXPECTED
    assert read(CLEAN.encode("mac_roman"), encoding="mac_roman").to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", "性别 男 女"),
        ("gbk", "组别 对照组 实验组"),
        ("gbk", "sex 男 女"),
        ("cp1251", "город Москва Казань"),
        ("cp1251", "ответ да нет"),
        ("cp1251", "Стать чоловіча жіноча"),
        ("koi8_r", "ответ согласен против"),
        ("cp932", "性別 男性 女性"),
        ("cp932", "answer はい いいえ"),
        ("cp949", "성별 남자 여자"),
        ("cp950", "性別 男生 女生"),
        ("cp1250", "płeć mężczyzna kobieta"),
        ("cp1250", "odpověď muž žena"),
        ("cp1253", "φύλο άνδρας γυναίκα"),
        ("cp1254", "yanıt hayır kadın"),
        ("cp1252", "Größe männlich weiblich"),
        ("cp1252", "opinião não sim"),
        ("cp1252", "unit µg °C"),
        ("cp1252", "price £5 €6"),
        ("cp1252", "answer don’t 18–24"),
        ("cp1252", "år Ålesund Tromsø"),
    ],
)
def test_code_pages_are_told_from_a_few_words(encoding, words):
    name, *levels = words.split()
    content = f"{name},n\n" + "".join(f"{level},1\n" for level in levels)
    with pytest.warns(anofa.AnofaWarning, match="not UTF-8"):
        assert read(content.encode(encoding))[name].tolist() == levels


def test_a_word_of_one_accented_letter():
    with pytest.warns(anofa.AnofaWarning, match="cp1252"):
        assert read("age,n\n1 à 3 ans,2\n".encode("cp1252"))["age"][0] == "1 à 3 ans"


def test_a_code_page_in_doubt_is_asked_for():
    content = "crop,n\n밀,1\n벼,2\n".encode("cp949")
    with pytest.raises(anofa.DataError, match="'밀' with encoding='cp949'"):
        read(content)
    assert read(content, encoding="cp949")["crop"].tolist() == ["밀", "벼"]
    assert read(content, columns="n")["n"].tolist() == [1, 2]


def test_the_only_accent_may_come_late():
    content = "g,n\n" + "tea,1\n" * 200_000 + "café,2\n"
    with pytest.warns(anofa.AnofaWarning, match="'café'"):
        assert read(content.encode("cp1252"))["g"].iloc[-1] == "café"


def test_text_that_is_decoded_already():
    assert anofa.read_table(io.StringIO("\ufeff" + CLEAN)).to_dict("list") == EXPECTED
    with pytest.raises(anofa.OptionError, match="encoding= does not apply"):
        anofa.read_table(io.StringIO(CLEAN), encoding="cp1252")
    with pytest.raises(anofa.DataError, match="binary mode"):
        anofa.read_table(io.TextIOWrapper(io.BytesIO(CLEAN.encode("cp1252")), "utf-8"))
    with pytest.raises(anofa.OptionError, match="is unknown"):
        read(CLEAN, encoding="hex")


@pytest.mark.parametrize(
    ("words", "encoding"),
    [("erkek kadın hayır öğrenci", "cp1254"), ("já þýðing Akureyri Ísafjörður maður", "cp1252")],
)
def test_turkish_and_icelandic_are_told_apart(words, encoding):
    content = "g,y\n" + "".join(f"{word},1\n" for word in words.split())
    assert quietly(read, content.encode(encoding))["g"].tolist() == words.split()
