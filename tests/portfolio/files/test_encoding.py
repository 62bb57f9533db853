"""Text in the encodings and code pages that lenders' systems write."""

import codecs

import pytest


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("utf-32", "Łódź 北京"),
        ("utf-32-le", "Łódź 北京"),
        ("utf-32-be", "Łódź 北京"),
        ("gb2312", "男 女"),
        ("gbk", "北京市 上海市 深圳市 广州市 堃镕 重庆市"),
        ("gb18030", "北京市 上海市 乌鲁木齐 㐀𠀀村"),
        ("big5", "臺北市 高雄市 新竹縣 花蓮縣 信用貸款 房屋貸款"),
        ("cp932", "東京都 大阪府 さいたま市 住宅ローン 北海道"),
        ("cp1251", "Москва Казань Новосибирск Омск"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο"),
        ("cp1250", "Łódź Kraków Gdańsk Wrocław"),
        ("cp1250", "Plzeň Třebíč Děčín Ústí"),
        ("cp1250", "Győr Pécs Gödöllő"),
        ("cp1254", "İzmir Muğla Eskişehir Çorum"),
        ("cp1257", "Šiauliai Klaipėda Panevėžys"),
        ("cp1252", "Tromsø Sète Málaga Köln"),
        ("cp1252", "Cantù Forlì"),
        ("cp1252", "Põlva Jõhvi Pärnu"),
        ("cp1252", "São Conceição m² £5"),
        ("cp1252", "Größe Süße"),
    ],
)
def test_encodings(read, encoding, towns):
    lines = "".join(f"{town},{30 + 2 * at}\n" for at, town in enumerate(towns.split()))
    book = read(f"town,age\n{lines}".encode(encoding))
    assert book.features["town"].tolist() == towns.split()
    assert ("not UTF-8" in book.warnings[0]) == ("utf" not in encoding)


def test_a_second_byte_that_is_the_separator_splits_nothing(read):
    odd = b"\x81|".decode("gbk")
    book = read(f"城市|age\n北京{odd}市|30\n上海市|40\n".encode("gbk"))
    assert book.features["城市"][0] == f"北京{odd}市"


def test_a_byte_order_mark_overrules_last_months_encoding(read):
    data = codecs.BOM_UTF16_LE + "town,age\nKöln,30\nx,40\n".encode("utf-16-le")
    assert read(data, encoding="cp1252").features["town"][0] == "Köln"


@pytest.mark.parametrize(
    ("encoding", "town"), [("gbk", "北京市"), ("cp1251", "Новосибирск"), ("cp1252", "Köln")]
)
def test_a_code_page_is_guessed_aloud(read, encoding, town):
    book = read(f"town,age\n{town},30\nx,40\n".encode(encoding))
    assert book.features["town"][0] == town
    assert "not UTF-8" in book.warnings[0]
    assert book.mapping.encoding is None
