from lxml import html

from jpeak.stats.page import Picture, Table, write_page


def test_users_text_stays_text_on_the_page(tmp_path):
    text = '<b a="1">{{ 1 }} & </b>'
    write_page(tmp_path / "page.html", text, [Table(text, [text], [[text]], text), Picture(text, 'in/a #"1.png')])
    page = html.parse(tmp_path / "page.html")
    assert [one.text for one in page.iter("title", "h1", "h2", "th", "td")] == [text] * 6
    assert (page.findall(".//p")[-1].text, page.findall(".//b")) == (text, [])
    assert (page.find(".//img").get("src"), page.find(".//img").get("alt")) == ("in/a%20%23%221.png", text)
